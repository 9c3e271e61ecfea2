"""The file that `testbed calibrate` writes, and the link model that follows from it."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, computed_field, model_validator

from analysis.link import MEASURED, Link
from nodes.errors import InputError
from nodes.mac.agent import MAX_LEVELS
from testbed.scenario.text import read_bytes

FORMAT_VERSION = 1
MAX_PACKETS = 64
MAX_FILE_BYTES = 64 * 2**20
#: The bins of a packet's power over the summed power of the others.
FIRST_RATIO_DB, RATIO_STEP_DB, RATIO_BINS = -30.0, 0.25, 241
#: A level's counts are pooled with the others' unless it differs by more than this many standard errors.
POOLING_ERRORS = 3.0
Z_95 = 1.959964


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Share(_Part):
    """A binomial proportion: how many packets were decoded, of those sent in `slots` slots."""

    passed: int = Field(ge=0)
    sent: int = Field(ge=1, le=10**15)
    slots: int = Field(ge=1, le=10**15)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.passed > self.sent:
            raise ValueError("more packets passed than were sent")
        return self

    @computed_field  # type: ignore[prop-decorator]
    @property
    def chance(self) -> float:
        return self.passed / self.sent

    @computed_field  # type: ignore[prop-decorator]
    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson score interval. A slot is one trial, since its packets' outcomes are correlated.

        >>> [round(end, 4) for end in Share(passed=81, sent=263, slots=263).interval]
        [0.2553, 0.3662]
        """
        p, weight = self.chance, Z_95**2 / self.slots
        middle = (p + weight / 2) / (1 + weight)
        half = math.sqrt(weight * p * (1 - p) + weight**2 / 4) / (1 + weight)
        return min(max(middle - half, 0.0), p), max(min(middle + half, 1.0), p)


class SnrPoint(Share):
    snr_db: float
    measured_snr_db: float | None  #: the receiver's mean estimate, over the packets that passed


class CapturePoint(Share):
    """The stronger of two packets."""

    ratio_db: float


class EqualPoint(Share):
    """`packets` packets of the lowest level."""

    packets: int
    all_passed: Share  #: slots in which every one did


class LevelPoint(Share):
    """A packet of one level beside `others` of any levels."""

    level: int = Field(ge=0, lt=MAX_LEVELS)
    others: int = Field(ge=0, lt=MAX_PACKETS)


class RatioPoint(LevelPoint):
    ratio_db: float = Field(ge=FIRST_RATIO_DB, le=-FIRST_RATIO_DB)


class Calibration(_Part):
    """What was measured, and on what. Probabilities and intervals are derived from the counts."""

    format_version: int = FORMAT_VERSION
    scenario: str
    seed: int
    radio: dict[str, Any]
    devices: dict[str, Any] = {}
    modem: dict[str, Any]
    level_step_db: float = Field(ge=0, le=60)
    void_slots: int
    snr: list[SnrPoint]
    capture: list[CapturePoint]
    equal: Annotated[list[EqualPoint], Field(min_length=1)]
    virtual: Annotated[list[Share], Field(min_length=1)]  #: entry j: beside j packets of the lowest level
    levels: list[LevelPoint]  #: with the others' levels drawn uniformly
    cells: Annotated[list[RatioPoint], Field(min_length=1)]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def snr_needed_db(self) -> float | None:
        """The Es/N0 from which 99% of lone packets passed."""
        return _threshold([(point.snr_db, point.chance) for point in self.snr], 0.99)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ratio_needed_db(self) -> float | None:
        """The power ratio from which 90% of the stronger of two packets passed."""
        return _threshold([(point.ratio_db, point.chance) for point in self.capture], 0.9)

    def link(self) -> Link:
        return Link(
            MEASURED,
            success=tuple(point.chance for point in self.equal),
            virtual_success=tuple(point.chance for point in self.virtual),
            level_step_db=self.level_step_db,
            first_ratio_db=FIRST_RATIO_DB,
            ratio_step_db=RATIO_STEP_DB,
            chances=self._success_table(),
        )

    def _success_table(self) -> np.ndarray:
        """The empirical success probabilities, interpolated over the ratios that never occurred."""
        rows: dict[int, dict[int, list[RatioPoint]]] = defaultdict(lambda: defaultdict(list))
        for cell in sorted(_pooled(self.cells), key=lambda cell: cell.ratio_db):
            rows[cell.others][cell.level].append(cell)
        levels, most = max(cell.level for cell in self.cells) + 1, max(rows)
        ratios_db = FIRST_RATIO_DB + RATIO_STEP_DB * np.arange(RATIO_BINS)
        table = np.zeros((levels, most + 2, RATIO_BINS))
        for others, by_level in rows.items():
            for level in range(levels):
                cells = by_level[min(by_level, key=lambda measured: abs(measured - level))]
                curve = [cell.ratio_db for cell in cells], [cell.chance for cell in cells]
                table[level, others] = np.interp(ratios_db, *curve)
                if others == most > 0:
                    # More packets than were measured: use the ratio alone, with 0 below the lowest seen.
                    table[level, most + 1] = np.interp(ratios_db, *curve, left=0)
        return table


def _pooled(cells: list[RatioPoint]) -> list[RatioPoint]:
    """Pool the counts of cells that differ only in level, unless noise or clipping sets one apart."""
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.others, cell.ratio_db].append(cell)
    pooled = []
    for group in groups.values():
        total = {"passed": sum(cell.passed for cell in group), "sent": sum(cell.sent for cell in group)}
        p = total["passed"] / total["sent"]
        alike = all(
            abs(cell.chance - p) <= POOLING_ERRORS * math.sqrt(p * (1 - p) / cell.slots) for cell in group
        )
        pooled += [cell.model_copy(update=total) for cell in group] if alike else group
    return pooled


def _threshold(curve: list[tuple[float, float]], probability: float) -> float | None:
    """The first point from which the curve stays at `probability` or above."""
    failed = max((x for x, y in curve if y < probability), default=-math.inf)
    return min((x for x, _ in curve if x > failed), default=None)


def load_calibration(path: Path) -> Calibration:
    """Read a calibration file, or the one in a calibration's folder."""
    path = path / "link.json" if path.is_dir() else path
    fix = "make one with `testbed calibrate`"
    if not path.exists():
        raise InputError(f"{path} does not exist; {fix}")
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a calibration file, since it is not JSON ({error}); {fix}") from None
    if not isinstance(document, dict) or "cells" not in document or "format_version" not in document:
        raise InputError(f"{path} is not a calibration file; {fix}")
    if document["format_version"] != FORMAT_VERSION:
        raise InputError(f"{path} has format {document['format_version']!r}; upgrade sdr-testbed to read it")
    try:
        return Calibration.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path} is damaged at {place}: {problem['msg']}; {fix}") from None
