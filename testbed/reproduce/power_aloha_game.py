"""The power paper's figures of the game, 11 to 15, each with the claims that its text makes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Gap, Item
from testbed.reproduce.power_aloha_appendix import FAULTY_SCHEMES, PRINTED_Q_RETRY, tagged_node
from testbed.reproduce.power_aloha_curves import (
    DELAY,
    RETRY,
    SCHEMES,
    THROUGHPUT,
    Curve,
    Evidence,
    best_of,
    every,
    loads,
    present,
    solve,
    trend,
    within,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

GAME_CHAIN = Gap(
    "game chain",
    "These claims hold in the chain that the paper prints for schemes 2 and 3, and fail once its fault is "
    "corrected (see the erratum 'game shares'). There the tagged node wins every capture that it is part of, "
    "so it loses little when the others are backlogged and its throughput rises with load. In truth selfish "
    "nodes all retry at once, more load puts more retries in each slot, and a capture grows less likely: "
    "scheme 2 peaks and then falls, as scheme 1 does.",
)
EVERY_LOAD = Gap(
    "every load",
    "These claims fail in our chain and, by a little at light load, in the paper's chain as printed. We have "
    "the paper's text but not its plots, so we cannot tell which loads they show.",
)
TWO_GAMES = Gap(
    "two games",
    "With the same levels, nodes that are selfish for delay do not always get more throughput than those "
    "that are selfish for throughput. The paper may be comparing Figure 13, with ten levels, to Figure 11.",
)
AGGRESSIVE = 0.9  #: the least q_retry that counts as "close to 1"

Reading = Callable[[Sequence[Curve]], Evidence]


@dataclass(frozen=True)
class Equilibria:
    """The curves of the four schemes: ours, and with the paper's own chain for schemes 2 and 3.

    That chain is solved at the q_retry of Table III, since the paper finds nearly 1 at every load.
    """

    count: int
    ours: list[Curve]
    printed: list[Curve]

    def claim(self, statement: str, read: Reading, otherwise: Gap | None = None) -> Claim:
        """The paper's faulty chain is blamed for a claim only if the claim holds in it."""
        ours, printed = read(self.ours), read(self.printed)
        statement = f"With {self.count} nodes, {statement}"
        if ours.holds:
            return Claim(statement, *ours)
        evidence = f"{ours.evidence}. The paper's chain: {printed.evidence}"
        return Claim(statement, False, evidence, ours.values, GAME_CHAIN if printed.holds else otherwise)


def _equilibria(bench: Bench, objective: str, count: int, levels: int) -> Equilibria:
    def as_printed(curve: Curve) -> Curve:
        points = {x: tagged_node(curve.scheme, count, levels, x, corrected=False) for x in curve.points}
        for point in points.values():
            point |= {THROUGHPUT: count * point[THROUGHPUT], RETRY: PRINTED_Q_RETRY}
        return replace(curve, points=points, rows={})

    goal, xs = {"objective": objective, "game": True}, loads(bench)
    ours = [solve(bench, s, xs, goal, f"{count} nodes", count=count, levels=levels) for s in SCHEMES]
    return Equilibria(count, ours, [as_printed(c) if c.scheme in FAULTY_SCHEMES else c for c in ours])


def game_figures(bench: Bench) -> Iterator[Item]:
    four, three = (_equilibria(bench, "throughput", count, 5) for count in (4, 3))
    claims = [*_throughput_game(four, collapse=0.31), *_throughput_game(three, collapse=0.66)]
    yield from present("game", "Figure 11: selfish for throughput, N = 5", [four.ours, three.ours], claims)
    yield _both_chains(four)

    few = _equilibria(bench, "throughput", 4, 2)
    claims = [
        few.claim(
            "schemes 2 and 3 beat the others at all loads",
            lambda c: best_of(THROUGHPUT, c[2:], c[:2]),
            EVERY_LOAD,
        ),
        few.claim("scheme 3 has the most from medium load on", lambda c: best_of(THROUGHPUT, c[3:], c, 0.4)),
    ]
    yield from present("game-2", "Figure 12: selfish for throughput, N = 2", [few.ours], claims)

    four, three = (_equilibria(bench, "backlogged-delay", count, 10) for count in (4, 3))
    claims = [
        claim
        for game in (four, three)
        for claim in (
            *_delay_game_throughputs(game),
            *_delay_game_delays(game),
            game.claim("scheme 3's delay does not only rise with load", _delay_turns),
        )
    ]
    yield from present("delay-game", "Figure 13: selfish for delay, N = 10", [four.ours, three.ours], claims)

    two = _equilibria(bench, "backlogged-delay", 4, 2)
    losses = (best_of(THROUGHPUT, [a], [b]) for a, b in zip(four.ours[1:], two.ours[1:], strict=True))
    gains = (best_of(THROUGHPUT, [a], [b]) for a, b in zip(two.ours, few.ours, strict=True))
    claims = [
        *_delay_game_throughputs(two),
        Claim("Ten levels give more than two", *every(*losses)),
        Claim("This game gives more throughput than that of Figure 12", *every(*gains), TWO_GAMES),
    ]
    title = "Figure 14: selfish for delay, N = 2"
    yield from present("delay-game-2", title, [two.ours], claims, (THROUGHPUT,))
    claims = [
        *_delay_game_delays(two),
        two.claim("scheme 3's delay only rises with load", lambda c: trend(DELAY, c[3], 1)),
    ]
    title = "Figure 15: selfish for delay, N = 2"
    yield from present("delay-game-2-delays", title, [two.ours], claims, (DELAY, RETRY))


def _delay_turns(curves: Sequence[Curve]) -> Evidence:
    rises = trend(DELAY, curves[3], 1)
    return rises._replace(holds=not rises.holds)


def _with_load(game: Equilibria) -> list[Claim]:
    return [
        game.claim("scheme 1's throughput falls at high load", lambda c: trend(THROUGHPUT, c[1], -1, 0.6)),
        game.claim("scheme 2's throughput rises with load", lambda c: trend(THROUGHPUT, c[2], 1)),
        game.claim("scheme 3's throughput rises with load", lambda c: trend(THROUGHPUT, c[3], 1)),
        game.claim("schemes 1 to 3 do not collapse", lambda c: within(THROUGHPUT, c[1:], 0.1, inf, low=0.4)),
    ]


def _aggressive(game: Equilibria) -> Claim:
    return game.claim("schemes 1 to 3 retry with nearly 1", lambda c: within(RETRY, c[1:], AGGRESSIVE, 1))


def _throughput_game(game: Equilibria, collapse: float) -> list[Claim]:
    return [
        *_with_load(game),
        game.claim(
            f"plain ALOHA collapses from arrival {collapse}",
            lambda c: within(THROUGHPUT, c[:1], 0, 1e-3, collapse),
        ),
        game.claim(
            "scheme 3 has the most throughput at high load", lambda c: best_of(THROUGHPUT, c[3:], c, 0.9)
        ),
        game.claim("scheme 2 has the least delay", lambda c: best_of(DELAY, c[2:3], c)),
        _aggressive(game),
    ]


def _delay_game_throughputs(game: Equilibria) -> list[Claim]:
    return [
        *_with_load(game),
        game.claim(
            "scheme 3 has the most throughput at every load",
            lambda c: best_of(THROUGHPUT, c[3:], c),
            EVERY_LOAD,
        ),
    ]


def _delay_game_delays(game: Equilibria) -> list[Claim]:
    return [
        game.claim("schemes 2 and 3 have less delay than the others", lambda c: best_of(DELAY, c[2:], c[:2])),
        _aggressive(game),
    ]


def _both_chains(game: Equilibria) -> Figure:
    def draw(canvas: "Canvas") -> None:
        axes = canvas.subplots()
        for curves, dashes, whose in (game.ours, "-", "ours"), (game.printed, "--", "the paper's chain"):
            for index in 2, 3:
                points = curves[index].points
                ys = [point[THROUGHPUT] for point in points.values()]
                axes.plot(list(points), ys, dashes, color=f"C{index}", label=f"{SCHEMES[index]}, {whose}")
        axes.axhline(1, color="k", linestyle=":", linewidth=1, label="all that the channel can carry")
        axes.set(xlabel="arrival", ylabel=f"one node's throughput, times {game.count}", ylim=(0, None))
        axes.legend()

    return Figure("game-chains", "Why the paper's equilibrium throughput rises, and ours does not", draw)
