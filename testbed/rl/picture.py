"""What `render` shows: an episode's latest slots, with a row for each node."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 30}
_SLOTS, _MOST_NODES, _PIXELS = 64, 64, 8
_SILENT, _DELIVERED, _LOST = range(3)
_MARKS = ".#x"
_COLOURS = np.array([[235, 235, 235], [0, 158, 115], [213, 94, 0]], np.uint8)


class Picture:
    def __init__(self, names: list[str]) -> None:
        self._names = names[:_MOST_NODES]
        self._slots: deque[dict[int, bool]] = deque(maxlen=_SLOTS)

    def add(self, senders: Iterable[int]) -> None:
        """Take a slot. Its packets count as lost until they are delivered."""
        self._slots.append(dict.fromkeys(senders, False))

    def deliver(self, node: int, ago: int, copies: bool) -> None:
        """Mark what a node sent so many slots ago as delivered, and with `copies` all that it sent since."""
        for senders in islice(reversed(self._slots), 0 if copies else ago, ago + 1):
            if node in senders:
                senders[node] = True

    def draw(self, mode: str) -> NDArray[np.uint8] | str:
        """The newest slot is on the right. An image keeps its size, as a video needs."""
        cells = np.full((len(self._names), _SLOTS), _SILENT)
        for column, senders in enumerate(self._slots, _SLOTS - len(self._slots)):
            for node, delivered in senders.items():
                if node < len(self._names):
                    cells[node, column] = _DELIVERED if delivered else _LOST
        if mode == "ansi":
            width = max(map(len, self._names))
            rows = zip(self._names, cells, strict=True)
            return "\n".join(f"{name:{width}} {''.join(_MARKS[cell] for cell in row)}" for name, row in rows)
        image: NDArray[np.uint8] = _COLOURS[cells].repeat(_PIXELS, axis=0).repeat(_PIXELS, axis=1)
        image[::_PIXELS] = image[:, ::_PIXELS] = 255
        return image
