"""The plot of `testbed survey`."""

from matplotlib.figure import Figure

from testbed.radios.streaming.survey import BUSY_DB, HALF_WIDTH_HZ, Survey
from testbed.reporting import drawing
from testbed.results.plotting import COLOURS


def survey_figure(survey: Survey) -> Figure:
    figure, (spectrum, duty) = drawing.wide(5.0, rows=2, sharex=True)
    megahertz, quietest_hz = survey.frequencies_hz / 1e6, survey.quietest_hz
    spectrum.plot(megahertz, survey.peak_db, color=COLOURS[1], linewidth=1, label="peak")
    spectrum.plot(megahertz, survey.mean_db, color=COLOURS[0], label="mean")
    spectrum.set_ylabel("power over noise floor (dB)")
    duty.fill_between(megahertz, 100 * survey.duty, step="mid", color=drawing.TOTAL, linewidth=0)
    duty.set(
        xlabel="frequency (MHz)",
        xlim=[edge / 1e6 for edge in survey.band_hz],
        ylabel=f"duty cycle above {BUSY_DB:g} dB (%)",
        ylim=(0, max(1.0, 105 * survey.duty.max())),
    )
    duty.ticklabel_format(axis="x", useOffset=False)
    edges = (quietest_hz - HALF_WIDTH_HZ) / 1e6, (quietest_hz + HALF_WIDTH_HZ) / 1e6
    for axes in (spectrum, duty):
        axes.axvspan(*edges, color=COLOURS[2], alpha=0.3, lw=0, label=f"quietest: {quietest_hz / 1e6:g} MHz")
    drawing.legend(figure)
    return figure
