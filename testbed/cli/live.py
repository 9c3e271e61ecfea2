"""Progress on standard error: a live view on a terminal, and a plain line now and then elsewhere."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from nodes.console import escape_controls
from testbed.cli.output import console, say_on_stderr

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.live import Live

    from testbed.engine.collector import Progress
    from testbed.results.block import Block
    from testbed.results.tally import Tally
    from testbed.studies.sweeps.runner import SweepProgress

QUIET_SECONDS = 0.5  #: a job that is over sooner shows nothing, and imports nothing for it
FRAME_SECONDS = 0.2
FIRST_LINE_SECONDS, LONGEST_LINE_SECONDS = 5.0, 60.0
_RECENT_FRAMES = 10
_MAX_NODES = 12
_RECENT_SLOTS = 120


class _View:
    """Decides when to show something, and how. Use it as a context manager."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
        self._pause = QUIET_SECONDS if self._terminal else FIRST_LINE_SECONDS
        self._next = clock() + self._pause
        self._live: Live | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def _due(self) -> bool:
        if (now := self._clock()) < self._next:
            return False
        self._pause = FRAME_SECONDS if self._terminal else min(2 * self._pause, LONGEST_LINE_SECONDS)
        self._next = now + self._pause
        return True

    def _show(
        self, title: str, share: float, facts: list[str], more: Callable[["Console"], list[Any]]
    ) -> None:
        if not self._terminal:
            say_on_stderr(f"{title}: {share:.0%}, {', '.join(facts)}")
            return
        from rich.console import Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar

        if self._live is None:
            self._live = Live(console=console(stderr=True), auto_refresh=False, transient=True)
            self._live.start()
        bar = _grid([_line(title, "bold"), ProgressBar(1, share, width=30), _line(f"{share:.0%}")])
        self._live.update(Group(bar, _line(", ".join(facts)), *more(self._live.console)), refresh=True)


class LiveSweep(_View):
    """A watcher for `sweep`."""

    _first: tuple[float, int] | None = None

    def __call__(self, progress: "SweepProgress") -> None:
        since, before = self._first = self._first or (self._clock(), progress.done)
        if self._due():
            facts = [f"{progress.done:,} of {progress.points:,} points"]
            facts += [f"{progress.failed:,} failed"] if progress.failed else []
            facts += _time_left(
                progress.points - progress.done, progress.done - before, self._clock() - since
            )
            self._show("sweep", progress.done / progress.points, facts, lambda _: [])


class LiveRun(_View):
    """A watcher for `run`. It may follow several runs, one after another."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(clock)
        self._tally: Tally | None = None
        self._frames: deque[tuple[float, int, Any]] = deque(maxlen=_RECENT_FRAMES)
        self._slots: deque[tuple[str, dict[int, bool]]] = deque(maxlen=_RECENT_SLOTS)

    def __call__(self, progress: "Progress") -> None:
        tally, scenario = progress.tally, progress.tally.scenario
        if tally is not self._tally:
            self._tally = tally
            self._slots.clear()
            self._frames.clear()
            self._frames.append(self._frame(progress))
            return
        due = self._due()
        if self._terminal and (due or len(progress.block) < _RECENT_SLOTS):
            self._remember_slots(progress.block, not scenario.radio.traits.has_samples)
        if not due:
            return
        seconds, done, delivered = frame = self._frame(progress)
        since, done_before, delivered_before = self._frames[0]
        self._frames.append(frame)
        overall = delivered / max(done, 1)
        recent = (delivered - delivered_before) / (done - done_before) if done > done_before else overall
        total = scenario.slots * scenario.replicas
        facts = [f"{done:,} of {total:,} slots", f"throughput {recent.sum():.3f}"]
        facts += [f"{(done - done_before) / (seconds - since):,.0f} slots/s"] if seconds > since else []
        facts += _time_left(total - done, done - done_before, seconds - since)
        health = _health(tally, progress.block)
        self._show(
            f"{scenario.name} on {scenario.radio.kind}",
            done / total,
            facts if self._terminal else facts + health,
            lambda screen: [*self._nodes(screen, scenario.names, recent, overall), _line(", ".join(health))],
        )

    @staticmethod
    def _frame(progress: "Progress") -> tuple[float, int, Any]:
        timeline = progress.tally.timeline
        return progress.seconds, int(timeline.slots.sum()), timeline.delivered.sum(axis=(0, 1))

    def _remember_slots(self, block: "Block", newest_replica: bool) -> None:
        """Each slot's mark, and its senders' outcomes. Replicas take turns, so only one is shown."""
        replica = int(block.replica[-1]) if newest_replica and len(block) else 0
        deliveries = block.deliveries()
        for row in (block.replica == replica).nonzero()[0][-_RECENT_SLOTS:].tolist():
            sends = slice(block.offsets[row], block.offsets[row + 1])
            delivered = dict(zip(block.senders[sends].tolist(), block.delivered[sends].tolist(), strict=True))
            delivered |= dict.fromkeys(
                deliveries.senders[deliveries.rows == row].tolist(), True
            )  # late ones too
            busy = "#" if any(delivered.values()) else "x" if block.outcomes[row].any() else "."
            self._slots.append(("?", {}) if row in block.void else (busy, delivered))

    def _nodes(
        self, screen: "Console", names: list[str], recent: Any, overall: Any
    ) -> list["RenderableType"]:
        room = max(min(_MAX_NODES, screen.height - 9), 1)
        shown = sorted((-overall).argsort(kind="stable")[:room].tolist())
        width = min(max(len("all nodes"), *(len(names[node]) for node in shown)), 20)
        slots = list(self._slots)[-max(screen.width - width - 20, 1) :]

        def row(name: str, now: float, mean: float, marks: str) -> list[Any]:
            label = _line(name)
            label.truncate(width, overflow="crop")
            return [label, _line(f"{now:.3f}"), _line(f"{mean:.3f}"), _marks(marks)]

        rows = [[_line(text, "dim") for text in ("node", "now", "so far", "# delivered  x lost  ? void")]]
        for node in shown:
            marks = "".join(
                "." if node not in delivered else "#" if delivered[node] else "x" for _, delivered in slots
            )
            rows.append(row(names[node], recent[node], overall[node], marks))
        rows.append(row("all nodes", recent.sum(), overall.sum(), "".join(mark for mark, _ in slots)))
        hidden = [_line(f"the {room} busiest of {len(names):,} nodes", "dim")] if len(names) > room else []
        return ["", _grid(*rows), *hidden]


def _health(tally: "Tally", block: "Block") -> list[str]:
    from testbed.results.summary import receiver_summary

    if not tally.scenario.radio.traits.has_samples:
        return []
    snrs_db = block.measured["snr_db"].values
    facts = [f"SNR {snrs_db.mean():.1f} dB"] if len(snrs_db) else []
    heard = receiver_summary(tally)
    facts.append(f"missed {heard['lone_missed']:,} of {heard['lone']:,} lone packets")
    facts += [f"{heard['false_collisions']:,} false collisions"] if heard["false_collisions"] else []
    if heard["foreign"]:
        facts.append(f"interference in {heard['foreign']:,} slots ({heard['foreign_db']:.0f} dB)")
    latest_floors_db = block.measured["floor_db"].values[-len(tally.scenario.channels) :]
    floor_db = max(latest_floors_db, default=0.0, key=abs)
    facts += [f"noise floor {floor_db:+.1f} dB"] if abs(floor_db) >= 1 else []
    facts += [f"{heard['doubtful']:,} doubtful slots"] if heard["doubtful"] else []
    reason = f" ({tally.voids.most_common(1)[0][0]})" if tally.voids else ""
    facts.append(f"{tally.voids.total():,} void slots{reason}")
    if away := block.missing.get(len(block) - 1):
        facts.append(f"{len(away)} nodes away" if len(away) > 1 else f"{tally.scenario.names[away[0]]} away")
    return facts


def _time_left(left: int, done: int, seconds: float) -> list[str]:
    if not done:
        return []
    minutes, rest = divmod(round(left * seconds / done), 60)
    return [f"{minutes // 60}:{minutes % 60:02}:{rest:02} left"]


def _line(text: str, style: str = "") -> Any:
    from rich.text import Text

    return Text(escape_controls(text), style, no_wrap=True, overflow="crop")


def _marks(marks: str) -> Any:
    text = _line(marks)
    for pattern, style in (("#+", "green"), ("x+", "red"), (r"\?+", "yellow"), (r"\.+", "dim")):
        text.highlight_regex(pattern, style)
    return text


def _grid(*rows: list[Any]) -> Any:
    from rich.table import Table

    grid = Table.grid(padding=(0, 2))
    for row in rows:
        grid.add_row(*row)
    return grid
