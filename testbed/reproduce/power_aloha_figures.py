"""The power paper's figures of the team problem, 1 to 10, each with the claims that its text makes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Figure, Gap, Item
from testbed.reproduce.power_aloha_curves import (
    DELAY,
    HIGH,
    LOW,
    RANDOM,
    RETRY,
    SAME,
    SCHEMES,
    THROUGHPUT,
    WIDE,
    Curve,
    Evidence,
    best_of,
    every,
    loads,
    network,
    present,
    solve,
    trend,
    within,
)
from testbed.theory.predict import predict

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

MOST_THROUGHPUT, LEAST_DELAY = {"objective": "throughput"}, {"objective": "backlogged-delay"}
HEAVIEST = 0.99  #: what "very high load" is taken to mean where the text gives no number

ALWAYS_STABLE = Gap(
    "scheme 3's stability",
    "With 40 nodes, scheme 3 has one stable backlog at the q_retry of Figure 7, but two as q_retry nears 1. "
    "The paper does not say which values it tried.",
)


def team_figures(bench: Bench) -> Iterator[Item]:
    for count, first in (4, 1), (10, 2):
        most = [solve(bench, s, [*loads(bench), HEAVIEST], MOST_THROUGHPUT, count=count) for s in SCHEMES]
        least = [solve(bench, scheme, loads(bench), LEAST_DELAY, count=count) for scheme in SCHEMES]
        suffix = "" if count == 4 else f"-{count}"
        title = f"Figure {first}: {count} nodes with the most throughput"
        yield from present(f"throughput{suffix}", title, [most], _most_throughput(most, count))
        title = f"Figure {first + 2}: {count} nodes with the least backlogged delay"
        baseline = Curve(f"{SAME}, most throughput", SAME, points=most[0].points)
        claims = _least_delay(least, baseline, count)
        yield from present(f"delay{suffix}", title, [least, [baseline]], claims)
    yield from _levels(bench)
    yield _drift(bench)
    yield from _mixes(bench)


def _leaders(curves: Sequence[Curve], count: int) -> list[Claim]:
    """The paper names the best scheme at light load for four nodes only."""
    _, random, high, low = curves
    claims = [
        Claim(
            "Scheme 1 has the most throughput at light load", *best_of(THROUGHPUT, [random], curves, high=0.1)
        ),
        Claim("Scheme 2 has the most at medium load", *best_of(THROUGHPUT, [high], curves, 0.4, 0.7)),
        Claim("Scheme 3 has the most above arrival 0.8", *best_of(THROUGHPUT, [low], curves, 0.9)),
    ]
    return claims if count == 4 else claims[1:]


def _most_throughput(curves: Sequence[Curve], count: int) -> list[Claim]:
    same, *schemes = curves
    _, high, low = schemes
    return [
        Claim("All schemes have more throughput than plain ALOHA", *best_of(THROUGHPUT, schemes, [same])),
        *_leaders(curves, count),
        Claim(
            "Scheme 2 has the least delay at medium and high load", *best_of(DELAY, [high], curves, 0.4, 0.9)
        ),
        Claim("Scheme 3 has the least at very high load", *best_of(DELAY, [low], curves, HEAVIEST)),
        Claim("Plain ALOHA has the longest delay at all loads", *best_of(DELAY, schemes, [same])),
    ]


def _least_delay(curves: Sequence[Curve], baseline: Curve, count: int) -> list[Claim]:
    same, *schemes = curves
    claims = [
        Claim(
            "All schemes have more throughput than plain ALOHA, even when it aims for throughput",
            *best_of(THROUGHPUT, schemes, [same, baseline]),
        ),
        *_leaders(curves, count),
        Claim(
            "Scheme 2 has the least delay at medium and high load", *best_of(DELAY, [curves[2]], curves, 0.4)
        ),
        Claim("At heavy load the schemes retry more than plain ALOHA", *best_of(RETRY, schemes, [same], 0.7)),
    ]
    if count == 4:
        claims.append(
            Claim("Plain ALOHA then retries with about 0.3", *within(RETRY, [same], 0.25, 0.35, 0.7))
        )
    return claims


def _levels(bench: Bench) -> Iterator[Item]:
    counts = bench.pick([1, 2, 3, 4, 5, 7, 10], [1, 3, 5])
    curves = [solve(bench, s, counts, LEAST_DELAY, axis="levels", arrival=0.4) for s in (RANDOM, HIGH, LOW)]

    def diminishes(curve: Curve) -> Evidence:
        steps = pairwise(curve.points.items())
        gains = [(more[THROUGHPUT] - fewer[THROUGHPUT]) / (b - a) for (a, fewer), (b, more) in steps]
        evidence = f"a level adds {gains[0]:.3f} at first and {gains[-1]:.3f} at last ({curve.label})"
        return Evidence(all(later < earlier for earlier, later in pairwise(gains)), evidence)

    claims = [
        Claim("More levels give more throughput", *every(*(trend(THROUGHPUT, curve, 1) for curve in curves))),
        Claim("More levels give less delay", *every(*(trend(DELAY, curve, -1) for curve in curves))),
        Claim("The returns diminish", *every(*map(diminishes, curves))),
    ]
    title = "Figure 5: what more power levels give, at arrival 0.4"
    yield from present("levels", title, [curves], claims, (THROUGHPUT, DELAY))


def _drift(bench: Bench) -> Figure:
    def solved(count: int, arrival: float, q_retry: float) -> dict[str, Any]:
        return {s: predict(network(bench, s, count, arrival, q_retry=q_retry))["details"] for s in SCHEMES}

    def bistable(details: Mapping[str, Any], expected: Sequence[str]) -> Evidence:
        found = [scheme for scheme in SCHEMES if details[scheme]["bistable"]]
        backlogs = [each["backlog"] for each in details[LOW]["equilibria"]]
        return Evidence(found == list(expected), f"bistable are {', '.join(found) or 'none'}", backlogs)

    settings = [(40, 0.01, 0.15), (40, 0.01, 0.8), (60, 0.005, 0.8)]
    details = [solved(*setting) for setting in settings]
    claims = [
        Claim("In Figure 6 only plain ALOHA is bistable", *bistable(details[0], [SAME])),
        Claim("In Figure 7 schemes 1 and 2 are too, but not scheme 3", *bistable(details[1], SCHEMES[:3])),
        Claim(
            "Scheme 3 stays stable there up to q_retry 1",
            *bistable(solved(40, 0.01, 1), SCHEMES[:3]),
            ALWAYS_STABLE,
        ),
        Claim("In Figure 8 all are bistable", *bistable(details[2], SCHEMES)),
    ]

    def draw(canvas: "Canvas") -> None:
        panels = canvas.subplots(1, 3, sharey=True)
        for axes, (count, arrival, q_retry), by_scheme in zip(panels, settings, details, strict=True):
            for scheme, found in by_scheme.items():
                axes.plot(found["departures"], label=scheme)
            axes.plot(by_scheme[SAME]["arrivals"], "k--", linewidth=1, label="arrivals")
            axes.set(xlabel="backlog", title=f"{count} nodes, arrival {arrival}, q_retry {q_retry}")
        panels[0].set(ylabel="packets a slot")
        panels[2].legend()

    return Figure("drift", "Figures 6 to 8: departures meet arrivals at each equilibrium", draw, WIDE, claims)


def _mixes(bench: Bench) -> Iterator[Item]:
    """The paper's alpha is our `weight`."""
    xs = bench.pick(loads(bench), [0.4, 0.7, 0.9])

    def by_weight(levels: int) -> list[list[Curve]]:
        return [
            [
                solve(bench, scheme, xs, {"weight": weight}, f"N = {levels}, weight {weight}", levels=levels)
                for scheme in (RANDOM, HIGH, LOW)
            ]
            for weight in (0.1, 0.5, 0.9)
        ]

    def weighs(layers: Sequence[Sequence[Curve]]) -> list[Claim]:
        random, high, low = zip(*layers, strict=True)
        spreads = [
            max(curves[-1].points[x][THROUGHPUT] - curves[0].points[x][THROUGHPUT] for x in xs)
            for curves in (random, high, low)
        ]
        gains = [
            best_of(THROUGHPUT, [more], [less], 0.4)
            for curves in (random, high)
            for less, more in pairwise(curves)
        ]
        return [
            Claim(
                "Scheme 3 is insensitive to the weight",
                spreads[2] < 0.01,
                "the weight moves the throughputs by up to {:.3f}, {:.3f} and {:.3f}".format(*spreads),
            ),
            Claim("The throughput of schemes 1 and 2 rises with the weight", *every(*gains)),
        ]

    two, five = by_weight(2), by_weight(5)
    keys = THROUGHPUT, DELAY
    yield from present("mix-2", "Figure 9: throughput weighed against delay, N = 2", two, weighs(two), keys)
    pairs = [pair for layers in zip(five, two, strict=True) for pair in zip(*layers, strict=True)]
    findings = [best_of(key, [more], [fewer]) for more, fewer in pairs for key in keys]
    improved = Claim(
        "All schemes do better than with N = 2",
        every(*findings).holds,
        f"{sum(finding.holds for finding in findings)} of {len(findings)} curves are better at every load",
    )
    yield from present("mix", "Figure 10: throughput weighed against delay, N = 5", five, [improved], keys)
