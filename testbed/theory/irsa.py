"""Theory for IRSA."""

import math

from analysis import irsa
from testbed.theory.cell import Cell, ChannelTheory, Solution

#: The tolerance of a sampled throughput, in standard errors.
STANDARD_ERRORS = 4


def solve(cell: Cell) -> Solution:
    frame, counts = cell.agents[0].frame, [group.count for group in cell.groups]
    degrees = [_normalised(agent.degrees) for agent in cell.agents]
    attempts = [irsa.mean_degree(own) / frame for own in degrees]
    if all(own == {1: 1.0} for own in degrees):
        alone = (1 - 1 / frame) ** (cell.size - 1)
        solution = Solution("closed form for framed ALOHA", "exact", [alone / frame] * len(counts), attempts)
    else:
        sampled = irsa.sample_frames(degrees, counts, frame)
        throughput, tolerance = (sampled.recovered / frame).tolist(), STANDARD_ERRORS * sampled.error
        method = "ideal cancellation in sampled frames"
        solution = Solution(method, "approximate", throughput, attempts, tolerance)
        solution.details["sampled_frames"] = sampled.frames
    if cell.start % frame or cell.stop % frame:
        per_frame = frame * sum(rate * count for rate, count in zip(solution.throughput, counts, strict=True))
        solution.kind = "approximate"
        solution.tolerance += per_frame / (cell.stop - cell.start)
        solution.notes.append(
            "Packets are delivered at a frame's end, so the tolerance allows for one frame more or less. "
            f"Make slots and warmup multiples of {frame}."
        )
    if cell.explain:
        _explain(solution, cell, degrees)
    # A lost ACK does not change when a node sends, but its next packet is then a duplicate.
    heard = 1 - cell.network.feedback_loss
    solution.throughput = [heard * rate for rate in solution.throughput]
    return solution


def _normalised(degrees: irsa.Degrees) -> irsa.Degrees:
    total = math.fsum(degrees.values())
    return {degree: probability / total for degree, probability in sorted(degrees.items()) if probability}


def _explain(solution: Solution, cell: Cell, degrees: list[irsa.Degrees]) -> None:
    """Density evolution, for the mix of the groups' degrees."""
    frame, mix = cell.agents[0].frame, dict[int, float]()
    for own, group in zip(degrees, cell.groups, strict=True):
        for degree, probability in own.items():
            mix[degree] = mix.get(degree, 0.0) + probability * group.count / cell.size
    load, threshold = cell.size / frame, irsa.threshold(mix)
    asymptotic = load * (1 - irsa.asymptotic_loss(mix, load))
    recovered = sum(rate * group.count for rate, group in zip(solution.throughput, cell.groups, strict=True))
    solution.details |= {
        "load": load,
        "packet_loss": max(1 - recovered / load, 0.0),
        "threshold": threshold,
        "asymptotic_throughput": asymptotic,
    }
    solution.notes.append(
        f"By density evolution, infinite frames would carry {asymptotic:.4g} at this load of {load:.4g}"
        + (f", and lose nothing up to a load of {threshold:.4g}." if threshold else ".")
    )


IRSA = ChannelTheory(solve, lost_feedback=True)
