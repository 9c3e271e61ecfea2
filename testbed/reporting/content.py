"""What a page is made of. All text here is plain; the template escapes it."""

import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

MAX_ROWS = 200
MISSING = "\u2013"

Interval = Sequence[float] | None


@dataclass(frozen=True)
class Chart:
    name: str  #: the stem of its files
    title: str
    caption: str
    figure: Figure
    shrinks: bool = True  #: whether it can be laid out again for a narrow screen


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    left: int = 1  #: leading columns of text; the rest are numbers


@dataclass(frozen=True)
class Listing:
    title: str
    text: str


#: A string is a remark, such as why a figure is absent.
Item = Chart | Table | Listing | str


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Item]


@dataclass(frozen=True)
class Stat:
    label: str
    value: str
    detail: str = ""


@dataclass
class Page:
    kind: str
    title: str
    subtitle: str
    headline: str
    stats: list[Stat] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def add(self, title: str, items: Iterable[Item]) -> None:
        """Append a section, unless it is empty."""
        if found := list(items):
            self.sections.append(Section(title, found))

    @property
    def charts(self) -> list[Chart]:
        return [item for section in self.sections for item in section.items if isinstance(item, Chart)]


def number(value: float | None, interval: Interval = None, digits: int | None = None) -> str:
    """
    >>> number(0.38), number(0.000368), number(12.3456, [12, 13]), number(12345.6)
    ('0.3800', '0.000368', '12.35 ± 0.50', '12,345.6')
    """
    if value is None:
        return MISSING
    size = abs(value)
    digits = digits or (6 if 0 < size < 0.001 else 4 if size < 10 else 2 if size < 1000 else 1)
    spread = f" ± {(interval[1] - interval[0]) / 2:,.{digits}f}" if interval else ""
    return f"{value:,.{digits}f}{spread}"


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    """
    >>> listed(["a", "b", "c"]), listed(list("abcdef"), 2)
    ('a, b and c', 'a, b and 4 more')
    """
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def file_stem(name: str) -> str:
    """A safe file name from a user's words. Different words give different names, even where case is ignored.

    >>> file_stem("aloha.throughput"), file_stem("../A")
    ('aloha.throughput', '_a-40bd2590')
    """
    if re.fullmatch(r"[a-z0-9][a-z0-9_.-]{0,99}", name):
        return name
    return f"{re.sub(r'[^a-z0-9]+', '_', name.lower())[:80]}-{zlib.crc32(name.encode()):08x}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
