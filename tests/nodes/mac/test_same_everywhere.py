"""One source gives one record: compiled, as plain Python, and over waveforms."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from testbed import run
from testbed.results.run import MAC_COLUMNS

probability = st.floats(0, 1)
rate = st.floats(0.01, 1)
small = st.integers(1, 6)
cost = st.floats(0, 0.4)

#: For each protocol, the state to trace and the parameters to draw
PROTOCOLS = {
    "tdma": ([], {"frame": st.integers(4, 9), "assigned": st.lists(st.integers(0, 3), unique=True)}),
    "q-aloha": ([], {"q": probability}),
    "fw-aloha": (["wait"], {"window": small}),
    "eb-aloha": (["stage", "wait"], {"window": small, "max_stage": st.integers(0, 4)}),
    "power-aloha": (
        ["level"],
        {
            "scheme": st.sampled_from(["same", "random", "retry-high", "retry-low"]),
            "levels": st.just(3),
            "level_weights": st.none() | st.tuples(probability, rate, probability),
            "q_retry": probability,
        },
    ),
    "batch-aloha": (
        ["stage", "reserved"],
        {
            "q": st.lists(probability, min_size=1, max_size=4),
            "capture_states": st.integers(0, 3),
            "batch": small,
        },
    ),
    "mtoa-l": (
        ["value"],
        {"null_actions": small, "learning_rate": rate, "threshold": probability, "exploration": probability},
    ),
    "mtoa-g": (
        ["value", "held"],
        {"null_actions": small, "learning_rate": rate, "reset_window": small | st.just("never")},
    ),
    "adaptive-aloha": (
        ["p", "measure"],
        {
            "feedback": st.sampled_from(["receiver", "own-ack", "own-ack-two-step"]),
            "energy_cost": cost,
            "step": rate,
            "step_decay": probability,
        },
    ),
    "idle-aloha": (
        ["p"],
        {"rule": st.sampled_from(["hajek", "asymptotic"]), "energy_cost": cost, "step": st.floats(0.05, 0.5)},
    ),
    "tree": (["place", "subsets"], {"skip_certain": st.booleans()}),
    "threshold-aloha": (["age"], {"threshold": st.integers(1, 20), "q": probability}),
    "aloha-q": (["chosen"], {"frame": small, "learning_rate": rate}),
}
#: Parameters that exclude each other
EITHER = {"adaptive-aloha": [{"averaging": st.integers(1, 100)}, {"block": st.integers(1, 20)}]}
traffic = {"count": st.integers(1, 4), "arrival": st.none() | rate, "join": st.sampled_from([0, 0, 37])}


def record(nodes, radio, **more):
    return run({"nodes": nodes, "radio": radio, **more}, store=False, theory=False).record


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("mac", PROTOCOLS)
def test_compiled_and_plain_python_agree_slot_for_slot(mac, count):
    trace, parameters = PROTOCOLS[mac]

    @settings(max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(
        st.one_of(st.fixed_dictionaries(parameters | traffic | one) for one in EITHER.get(mac, [{}])),
        st.sampled_from(["capture", {"success": [0.9, 0.6, 0.2]}]),
        st.integers(0, 2**40),
    )
    def check(entry, link, seed):
        nodes = [{"mac": mac, "trace": trace, **entry}, {"name": "other", "mac": "q-aloha", "q": 0.1}]
        compiled, plain = (
            record(nodes, {"kind": "model", "compiled": flag}, link=link, seed=seed, slots=250)
            for flag in (True, False)
        )
        assert compiled.to_pydict() == plain.to_pydict()

    check()


ONE_LEVEL = [
    {"mac": "power-aloha", "scheme": "same", "q_retry": 0.3, "arrival": 0.2},
    {"mac": "batch-aloha", "q": [0.3, 0.1], "capture_states": 1, "batch": 3},
    {"mac": "mtoa-l", "null_actions": 5},
    {"mac": "mtoa-g", "null_actions": 2, "reset_window": 4},
    {"mac": "adaptive-aloha", "feedback": "receiver", "averaging": 20},
    {"mac": "adaptive-aloha", "feedback": "own-ack", "averaging": 20},
    {"mac": "adaptive-aloha", "feedback": "own-ack-two-step", "averaging": 20},
    {"mac": "idle-aloha", "step": 0.1},
    {"mac": "adaptive-aloha", "block": 5, "step_decay": 0.6, "utility": "log(throughput) - attempts"},
]


@pytest.mark.parametrize(
    ("entries", "slots"),
    [
        pytest.param([entry | {"channel": f"c{i // 2}"} for i, entry in enumerate(ONE_LEVEL)], 300, id="all"),
        *(
            pytest.param(
                [entry | {"count": 3}], 2000, marks=pytest.mark.slow, id=entry.get("feedback", entry["mac"])
            )
            for entry in ONE_LEVEL
        ),
    ],
)
def test_model_and_loopback_give_the_same_record(entries, slots):
    nodes = [entry | {"name": f"n{index}"} for index, entry in enumerate(entries)]
    channels = [{"name": name} for name in sorted({entry.get("channel", "c0") for entry in entries})]
    model, loopback = (
        record(nodes, radio, slots=slots, channels=channels).select(MAC_COLUMNS).to_pydict()
        for radio in ("model", {"kind": "loopback", "snr_db": 30})
    )
    assert sum(map(len, model["senders"])) > slots / 3
    assert model == loopback
