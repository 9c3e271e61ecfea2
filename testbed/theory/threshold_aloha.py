"""Theory for threshold ALOHA."""

from analysis.threshold_aloha import InactiveNodes
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.collision_channel import lone_success
from testbed.theory.prediction import NoTheory

#: A share of the time, and a probability, that is too small to mention.
_NEGLIGIBLE = 1e-4
#: Up to this probability of congestion within the run, the prediction is for a run without it.
_UNLIKELY = 0.1


def solve_threshold_aloha(cell: Cell) -> Solution:
    agent, groups = cell.only_agent(), len(cell.groups)
    if not 0 < agent.q < 1:
        raise NoTheory("the model of threshold-aloha needs a q between 0 and 1")
    chain = InactiveNodes(cell.size, agent.threshold, agent.q, lone_success(cell))
    means = long_run = chain.means()
    solution = Solution("stationary number of nodes that contend", "exact", [], [], rough=("age",))
    if chain.congested_share() > _NEGLIGIBLE:
        lifetime = chain.slots_to_congestion()
        solution.details = {"congested_share": chain.congested_share(), "slots_to_congestion": lifetime}
        risk = cell.stop / lifetime
        solution.details["bistable"] = risk > _UNLIKELY
        note = (
            f"The channel has a second, congested state, which it reaches after about {lifetime:.0e} slots."
        )
        if risk > _UNLIKELY:
            solution.notes.append(f"{note} These values average both, and a short run need not match them.")
            solution.withheld["age"] = "The age depends on how long the congestion lasts, and is not given."
        else:
            means = chain.means(chain.valley)
            solution.kind = "approximate"
            solution.tolerance = max(risk, _NEGLIGIBLE) * abs(means.throughput - long_run.throughput)
            solution.notes.append(
                f"{note} These values hold until then; the long-run throughput is {long_run.throughput:.3g}."
            )
    solution.throughput = [means.throughput / cell.size] * groups
    solution.attempts = [agent.q * means.contenders / cell.size] * groups
    solution.age = [means.age] * groups
    solution.details["contenders"] = means.contenders
    return solution


THRESHOLD_ALOHA = ChannelTheory(solve_threshold_aloha)
