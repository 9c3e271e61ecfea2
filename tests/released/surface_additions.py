"""The parts of the public surface that `surface` cannot reach, because release 0.1.0 lacks them.

This uses only what release 0.2.0 has. Run by that release's Python, it prints `0.2.0/surface.txt`, which has
the parts of `surface` too.
"""

import contextlib
import tempfile

import gymnasium

import testbed
from testbed.emulator.server import Emulator
from tests.released import surface
from tests.released.surface import _keys, _printed

JSON_COMMANDS = (
    "run irsa --slots 100 --set warmup=0",
    "run mixed-traffic --radio model --slots 400 --set warmup=0 --set feedback.loss=0.1",
    "run model-learning --radio model --slots 60 --set warmup=0",
    *(f"predict {example}" for example in ("irsa", "tree", "threshold-aloha", "aloha-q", "rayleigh-fading")),
)


def tuples():
    """Programs unpack these, so they keep their lengths."""
    for kind in (testbed.Turn, testbed.Feedback, testbed.Packets, testbed.Site):
        yield f"{kind.__name__} unpacks to {', '.join(kind._fields)}"


def tables():
    run = testbed.run("bernoulli-traffic", {"feedback.loss": 0.1, "warmup": 0}, slots=20, theory=False)
    for name in ("record", "packets"):
        yield from (f"Run.{name} has {column.name} of {column.type}" for column in getattr(run, name).schema)


def vector_environment():
    envs = gymnasium.make_vec("SlottedMac-v0", 2, "vector_entry_point", radio="model")
    yield from surface.members("make_vec()", envs)
    yield from _keys("make_vec().reset() info", envs.reset(seed=1)[1])
    yield from _keys("make_vec().step() info", envs.step([0, 1])[4])


def more_json_keys():
    for command in JSON_COMMANDS:
        yield from _keys(" ".join(command.split()[:2]), _printed(f"{command} --json"))


def survey_keys():
    with Emulator(["a"]) as emulator:
        options = "--band 902MHz:905MHz --dwell 0.02 --json"
        return _keys("survey", _printed(f"survey {emulator.uris['a']} {options}"))


PARTS = (*surface.PARTS, tuples, tables, vector_environment, more_json_keys, survey_keys)

if __name__ == "__main__":
    for part in PARTS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(f"# {part.__name__}", *sorted(set(part())), sep="\n")
