"""An interferer, played from a SigMF recording."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from testbed.results.sigmf_file import SigmfFile

BLOCK = 1 << 20


#: The recording that was opened last, by its path and the times of its files. Every replica asks for it.
_latest: dict[Path, tuple[list[int], SigmfFile, float]] = {}


def open_interferer(path: Path) -> tuple[SigmfFile, float]:
    """The recording and its rms value."""
    if path not in _latest or _latest[path][0] != _changed_ns(_latest[path][1]):
        _latest.clear()
        try:
            recording = SigmfFile(path)
            _latest[path] = _changed_ns(recording), recording, _rms(recording)
        except InputError as error:
            raise InputError(f"radio.interferer.file: {error}") from None
    return _latest[path][1:]


def _changed_ns(recording: SigmfFile) -> list[int]:
    return [file.stat().st_mtime_ns for file in recording.files if file.is_file()]


def _rms(recording: SigmfFile) -> float:
    energy = 0.0
    for first in range(0, recording.length, BLOCK):
        energy += float(np.square(recording.read(first, BLOCK).view(np.float32), dtype=np.float64).sum())
    if not 0 < energy < math.inf:
        raise InputError(f"{recording.path} is empty, silent or holds values that are not numbers")
    return math.sqrt(energy / recording.length)


class Playback:
    """Loops over a recording from the fraction `begin` of its length, scaled and shifted in frequency."""

    def __init__(self, path: Path, rms: float, frequency: float, begin: float) -> None:
        self._recording, recorded_rms = open_interferer(path)
        self._scale = rms / recorded_rms
        self._frequency = frequency
        self._position = int(begin * self._recording.length)

    def take(self, count: int) -> NDArray[np.complex64]:
        turns = self._frequency * (self._position + np.arange(count))
        parts = []
        while count:
            parts.append(self._recording.read(self._position % self._recording.length, count))
            self._position += len(parts[-1])
            count -= len(parts[-1])
        return (np.concatenate(parts) * self._scale * np.exp(2j * np.pi * turns)).astype(np.complex64)
