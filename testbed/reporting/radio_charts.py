"""What the receiver of a waveform radio measured, and the samples that it was given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nodes.errors import InputError
from testbed.reporting import drawing
from testbed.reporting.content import MISSING, Chart, Item, Table, counted
from testbed.reporting.tallies import AirTally, PacketTally
from testbed.reporting.view import RunView

if TYPE_CHECKING:
    from testbed.results.recording import Excerpt

_SPECTROGRAM_SLOTS = 12
_FFT_SAMPLES = 128
_MOST_FRAMES = 1200
_MOST_SYMBOLS = 5000

#: The receiver's errors: the summary's key, the key of the cases that could go wrong, and words for both.
_ERRORS = (
    ("lone_missed", "lone", "Lone packet missed", "one sender"),
    ("captures", "overlaps", "Packet captured", "several senders"),
    ("false_collisions", "idle", "Idle slot heard as a collision", "no sender"),
    ("foreign", "undecoded", "Interference detected", "nothing decoded"),
    ("masked", "undecoded", "Declared idle, but masked by interference", "nothing decoded"),
)


@dataclass(frozen=True)
class _Quantity:
    column: str
    name: str
    title: str
    axis: str
    meaning: str
    scale: float = 1.0
    zero: float = 0.0


def _quantities(view: RunView) -> list[_Quantity]:
    guard = view.scenario["modem"]["guard_samples"]
    timing = f"The burst's start relative to its nominal time; the guard interval allows ±{guard} samples."
    offset = "From the channel's centre, in thousandths of a cycle per modem sample."
    return [
        _Quantity("snr_db", "snr", "SNR", "Es/N0 (dB)", "Symbol energy over the measured noise floor."),
        _Quantity("cfo", "carrier-offset", "Carrier offset", "offset (10⁻³ cycles)", offset, scale=1e3),
        _Quantity("start", "timing-error", "Timing error", "error (samples)", timing, zero=guard),
    ]


def radio_items(view: RunView) -> Iterator[Item]:
    if not view.run.radio.has_samples:
        return
    if counts := view.summary["receiver"]:
        yield _receiver_table(counts)
    if view.digest and view.digest.air:
        yield _air_chart(view, view.digest.air)
    packets = view.digest.packets if view.digest else None
    if packets and packets.counts.any():
        yield from (_measurement(view, packets, quantity) for quantity in _quantities(view))
        yield _packet_table(view, packets)
    elif packets:
        yield "The receiver decoded no packet, so it measured no SNR, carrier offset or timing error."
    yield from _recording_items(view)


def _receiver_table(counts: dict[str, int]) -> Table:
    rows = [
        [
            event,
            cases,
            f"{counts[key]:,}",
            f"{counts[of]:,}",
            f"{counts[key] / counts[of]:.2%}" if counts[of] else MISSING,
        ]
        for key, of, event, cases in _ERRORS
        if key in counts  # runs stored by an older version lack some
    ]
    note = (
        f"Counted for each channel in each measured slot. Also: {counted(counts['false_idles'], 'busy slot')}"
        f" heard as idle, and {counted(counts['false_packets'], 'packet')} decoded that nobody sent."
    )
    header = ["Event", "In slots with", "Count", "Out of", "Rate"]
    return Table("What the receiver heard, against what was sent", header, rows, note, left=2)


def _air_chart(view: RunView, air: AirTally) -> Chart:
    figure, (above, below) = drawing.wide(3.2, 2, 1, sharex=True)
    undecoded, seen = (np.where(counts > 0, counts, np.nan) for counts in (air.undecoded, air.seen))
    above.stairs(100 * air.foreign / undecoded, air.edges, baseline=None, color=drawing.BAD, linewidth=1.5)
    above.set(ylabel="interference (%)", ylim=(0, None))
    below.stairs(air.floor_sums_db / seen, air.edges, baseline=None, color=drawing.GOOD, linewidth=1.5)
    below.set_ylabel("noise floor (dB)")
    drawing.slot_axis(below, view.slots)
    caption = (
        "Above, the fraction of the slots without a decoded packet that had interference. Below, the noise "
        "floor as the receiver tracked it, relative to its first measurement."
    )
    return Chart("air", "Interference and the noise floor", caption, figure)


def _measurement(view: RunView, packets: PacketTally, quantity: _Quantity) -> Chart:
    slots, nodes, values = packets.sample(quantity.column)
    values, owners = (values - quantity.zero) * quantity.scale, view.series_of[nodes]
    figure, (axes, side) = drawing.wide(2.3, 1, 2, sharey=True, width_ratios=[5, 1])
    colours = np.array([series.colour for series in view.series])[owners]
    axes.scatter(slots, values, 5, colours, alpha=0.6, linewidths=0, rasterized=True)
    edges = np.histogram_bin_edges(values, int(np.clip(len(values) ** 0.5 / 1.5, 5, 40)))
    for position in np.unique(owners):
        series = view.series[position]
        counts = np.histogram(values[owners == position], edges)[0]
        side.stairs(
            counts, edges, orientation="horizontal", color=series.colour, label=drawing.label(series.name)
        )
    drawing.slot_axis(axes, view.slots)
    axes.set_ylabel(quantity.axis)
    axes.ticklabel_format(axis="y", useOffset=False)
    side.set(xticks=[], xlabel="histogram")
    drawing.legend(figure)
    total = int(packets.counts.sum())
    drawn = f"; {len(slots):,} of the {total:,} are drawn, picked at random" if len(slots) < total else ""
    return Chart(
        quantity.name, quantity.title, f"{quantity.meaning} A dot is a decoded packet{drawn}.", figure
    )


def _packet_table(view: RunView, packets: PacketTally) -> Table:
    quantities, rows = _quantities(view), []
    for node in np.flatnonzero(packets.counts).tolist():
        cells = [view.names[node], f"{packets.counts[node]:,}"]
        for quantity in quantities:
            mean, spread = packets.moments(node, quantity.column)
            cells.append(f"{(mean - quantity.zero) * quantity.scale:z.2f} ({spread * quantity.scale:.2f})")
        rows.append(cells)
    header = ["Node", "Packets", "Es/N0 (dB)", "Carrier offset (10⁻³)", "Timing error (samples)"]
    return Table("Decoded packets by node", header, rows, "Mean (standard deviation), warm-up included.")


def _recording_items(view: RunView) -> Iterator[Item]:
    file = view.run.path / "iq.sigmf-meta" if view.run.path else None
    if file is None or not file.exists():
        yield "For a constellation and a spectrogram, run the scenario again with --record-iq."
        return
    from testbed.results.recording import excerpt

    try:
        found = excerpt(file, _SPECTROGRAM_SLOTS)
    except InputError as error:
        yield f"There is no constellation or spectrogram, because the recording cannot be read: {error}"
        return
    if len(found.symbols):
        yield _constellation(found)
    else:
        yield "There is no constellation, because no packet was decoded at the start of the recording."
    if len(found.samples) >= _FFT_SAMPLES:
        yield _spectrogram(found, clocked=view.run.radio.real_time)


def _constellation(found: "Excerpt") -> Chart:
    symbols = found.symbols[:_MOST_SYMBOLS]
    figure, axes = drawing.half(3.5)
    axes.scatter(symbols.real, symbols.imag, 4, drawing.GOOD, alpha=0.4, linewidths=0, rasterized=True)
    reach = max(1.3, 1.05 * float(np.abs([symbols.real, symbols.imag]).max()))
    axes.set(
        xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="in phase", ylabel="quadrature"
    )
    axes.locator_params(nbins=5)
    caption = f"{len(symbols):,} equalised symbols of the first packets decoded, preambles included."
    return Chart("constellation", "Constellation", caption, figure)


def _spectrogram(found: "Excerpt", clocked: bool) -> Chart:
    samples, slot_samples = found.samples, found.slot_samples or len(found.samples)
    hop = max(_FFT_SAMPLES // 4, len(samples) // _MOST_FRAMES)
    frames = np.lib.stride_tricks.sliding_window_view(samples, _FFT_SAMPLES)[::hop]
    power = np.abs(np.fft.fftshift(np.fft.fft(frames * np.hanning(_FFT_SAMPLES)), axes=1)) ** 2
    power_db = 10 * np.log10(np.maximum(power / (power.max() or 1), 1e-12))
    edge = found.sample_rate_hz / 2e3 if clocked else 0.5
    figure, axes = drawing.half(3.5)
    floor_db = float(np.clip(np.percentile(power_db, 25), -90, -10))
    span = (0, len(samples) / slot_samples, -edge, edge)
    image = axes.imshow(
        power_db.T, origin="lower", aspect="auto", extent=span, vmin=floor_db, vmax=0, cmap="magma"
    )
    figure.colorbar(image, label="dB relative to the peak", pad=0.03)
    axes.set(xlabel="recorded slot", ylabel=f"frequency ({'kHz' if clocked else 'cycles per sample'})")
    axes.grid(False)
    drawing.whole_numbers(axes.xaxis)
    caption = "The first slots that the access point received, of all replicas, end to end at baseband."
    return Chart("spectrogram", "Spectrogram", caption, figure)
