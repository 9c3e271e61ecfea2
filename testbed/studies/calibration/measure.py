"""The three experiments of a calibration, and their tallies."""

import os
import random
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.link import level_power, measured_probability
from nodes.errors import InputError
from nodes.mac.agent import MAX_LEVELS
from testbed.results.files import new_folder, write_json
from testbed.scenario import calibration as file
from testbed.scenario.calibration import (
    Calibration,
    CapturePoint,
    EqualPoint,
    LevelPoint,
    RatioPoint,
    Share,
    SnrPoint,
)
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario
from testbed.studies.calibration.trials import Experiment, Trial

DEFAULT_TRIALS = 400
MAX_SLOTS = 4_000_000
DEFAULT_PACKETS = 16
#: Every dB through the waterfall, then coarsely up to the scenario's own SNR, where fades still lose packets.
FINE_SNRS_DB, COARSE_SNRS_DB = range(16), range(20, 41, 5)
CAPTURE_STEP_DB = 0.5
CAPTURE_LEVELS = (*range(12), *range(12, 25, 2))
MAX_CURVE_POINTS = len(FINE_SNRS_DB) + len(COARSE_SNRS_DB) + len(CAPTURE_LEVELS)


@dataclass(frozen=True)
class CalibrationRun:
    """What `calibrate` returns."""

    calibration: Calibration  #: the counts that `file` holds
    file: Path  #: for `link: {measured: FILE}`
    plot: Path


def calibrate(
    scenario: ScenarioLike,
    values: Mapping[str, Any] | None = None,
    *,
    trials: int = DEFAULT_TRIALS,
    packets: int | None = None,
    levels: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> CalibrationRun:
    """Measure the link of a scenario's radio, modem and stations, and write it to a new folder.

    Each point takes `trials` slots. Up to `packets` are sent at once, on `levels` power levels; by default
    as many as the scenario has stations (16 at most) and levels. Its protocols and its `link` play no part.

    `progress` is called with the work done and the total.
    """
    from testbed.studies.calibration.plots import save_plot

    scenario = load_scenario(scenario, {**(values or {}), "link": "capture"})
    packets = min(len(scenario.names), DEFAULT_PACKETS) if packets is None else packets
    plan = _Campaign(scenario, trials, packets, scenario.levels if levels is None else levels)
    folder = new_folder(out, "runs", f"{scenario.name}-calibration")
    try:
        calibration = plan.measure(progress)
    except BaseException:
        if out is None:
            folder.rmdir()
        raise
    write_json(folder / "link.json", calibration.model_dump(mode="json"))
    return CalibrationRun(calibration, folder / "link.json", save_plot(calibration, folder / "link"))


class _Campaign:
    def __init__(self, scenario: Scenario, trials: int, packets: int, levels: int) -> None:
        if (full_snr_db := scenario.radio.receiver_snr_db) is None:
            raise InputError(
                "the model radio has no receiver to measure; add --radio loopback, or use Plutos"
            )
        stations = len(scenario.names)
        for name, value, most in (
            ("packets", packets, min(stations, file.MAX_PACKETS)),
            ("levels", levels, MAX_LEVELS - 1),
            ("trials", trials, MAX_SLOTS // (MAX_CURVE_POINTS + max(packets * levels, 0))),
        ):
            if not 1 <= value <= most:
                reason = (
                    f", since the scenario has {stations} station(s)"
                    if name == "packets" and most == stations
                    else ""
                )
                raise InputError(f"{name} must be from 1 to {most}{reason}; {value} was given")

        def repeat(sets: Iterable[tuple[int, ...]]) -> list[list[Trial]]:
            return [[Trial(each) for _ in range(trials)] for each in sets]

        self._scenario = scenario
        snrs_db = [*FINE_SNRS_DB, *(snr_db for snr_db in COARSE_SNRS_DB if snr_db <= full_snr_db)]
        self._lone = repeat((snr_db,) for snr_db in snrs_db)
        self._pairs = repeat((level, 0) for level in CAPTURE_LEVELS if stations > 1)
        self._equal = repeat((0,) * count for count in range(packets + 1))
        draw = random.Random(scenario.seed)
        self._mixed = [
            Trial((level, *draw.choices(range(levels), k=others)))
            for level in range(levels if levels > 1 else 0)
            for others in range(packets)
            for _ in range(trials)
        ]
        wanted: list[tuple[str, list[list[Trial]], dict[str, Any], bool]] = [
            ("errors against SNR", self._lone, {"radio.snr_db": 0, "modem.level_step_db": 1}, False),
            ("capture", self._pairs, {"modem.level_step_db": CAPTURE_STEP_DB}, False),
            ("parallel packets", [*self._equal, self._mixed], {}, True),
        ]
        self._experiments = [
            Experiment(title, scenario, [trial for point in points for trial in point], values, virtual)
            for title, points, values, virtual in wanted
            if points
        ]

    def measure(self, progress: Callable[[int, int], None] | None) -> Calibration:
        scenario, done = self._scenario, 0
        total = sum(len(experiment.trials) for experiment in self._experiments)

        def advance() -> None:
            nonlocal done
            done += 1
            if progress:
                progress(done, total)

        for experiment in self._experiments:
            experiment.run(advance)
        by_level = defaultdict(list)
        for trial in self._mixed:
            by_level[trial.levels[0], len(trial.levels) - 1].append(trial.passed[:1])
        return Calibration(
            scenario=scenario.name,
            seed=scenario.seed,
            radio=scenario.to_dict()["radio"],
            devices=self._experiments[-1].devices,
            modem=scenario.modem.model_dump(mode="json"),
            level_step_db=scenario.modem.level_step_db,
            void_slots=sum(experiment.void_slots for experiment in self._experiments),
            snr=[_snr_point(point) for point in self._lone],
            capture=[_capture_point(point) for point in self._pairs],
            equal=[_equal_point(point) for point in self._equal[1:]],
            virtual=[Share(**_counts([[trial.virtual] for trial in point])) for point in self._equal],
            levels=[
                LevelPoint(level=key[0], others=key[1], **_counts(each)) for key, each in by_level.items()
            ],
            cells=tally_cells(self._experiments[-1].trials, scenario.modem.level_step_db),
        )


def _counts(slots: Sequence[Sequence[bool]]) -> dict[str, int]:
    return {"passed": sum(map(sum, slots)), "sent": sum(map(len, slots)), "slots": len(slots)}


def _snr_point(trials: list[Trial]) -> SnrPoint:
    estimates = [snr_db for trial in trials for snr_db in trial.snrs_db if snr_db is not None]
    mean = statistics.fmean(estimates) if estimates else None
    return SnrPoint(snr_db=trials[0].levels[0], measured_snr_db=mean, **_counts([t.passed for t in trials]))


def _capture_point(trials: list[Trial]) -> CapturePoint:
    return CapturePoint(
        ratio_db=trials[0].levels[0] * CAPTURE_STEP_DB, **_counts([t.passed[:1] for t in trials])
    )


def _equal_point(trials: list[Trial]) -> EqualPoint:
    everyone = Share(**_counts([[all(trial.passed)] for trial in trials]))
    return EqualPoint(
        packets=len(trials[0].levels), all_passed=everyone, **_counts([t.passed for t in trials])
    )


def tally_cells(trials: Iterable[Trial], level_step_db: float) -> list[RatioPoint]:
    """Every packet, counted in the cell of the table in which the link model will look it up."""
    # Looking a packet up in a table of the bins' own centres gives its bin, by the model's own rule.
    centres = (file.FIRST_RATIO_DB + file.RATIO_STEP_DB * np.arange(file.RATIO_BINS)).reshape(1, 1, -1)
    grid = (centres, level_step_db, file.FIRST_RATIO_DB, file.RATIO_STEP_DB)
    cells: dict[tuple[int, int, float], list[list[bool]]] = defaultdict(list)
    for trial in trials:
        others, total = (
            len(trial.levels) - 1,
            sum(level_power(level, level_step_db) for level in trial.levels),
        )
        outcomes = defaultdict(list)
        for level, passed in zip(trial.levels, trial.passed, strict=True):
            outcomes[level].append(passed)
        for level, passes in outcomes.items():
            cells[level, others, float(measured_probability(*grid, level, others, total))].append(passes)
    return [
        RatioPoint(level=level, others=others, ratio_db=ratio_db, **_counts(slots))
        for (level, others, ratio_db), slots in sorted(cells.items())
    ]
