"""A user's parameter or method wins over every hook, trait and key that came after the first release.

The names come from the classes and the schema, so one that is added later is tested too.
"""

import inspect
import warnings
from dataclasses import dataclass, fields, make_dataclass
from pathlib import Path
from typing import ClassVar

import pytest

import testbed
from analysis.hooks import HookWarning, ask, trait
from nodes.errors import InputError, RunError
from nodes.traffic.sources import MODELS
from testbed import Agent, LinkRule, Tdma, Traffic
from testbed.scenario.schema import LinkEntry, NodeEntry

pytestmark = pytest.mark.filterwarnings("ignore::testbed.scenario.notes.ScenarioNote")

#: What the manual of each class's first release names.
FIRST = {
    Agent: "compiled gateway observes_when_silent rng_state setup act observe power_levels"
    " needs_virtual_packet artifacts mac name count channel arrival buffer join leave trace",
    Traffic: "compiled rng_state setup arrivals mean_rate",
    LinkRule: "compiled withholds virtual_success rng_state setup max_late judge",
}
RADIOS = {
    "compiled": {"radio": {"kind": "model", "compiled": True}},
    "plain": {"radio": {"kind": "model", "compiled": False}},
    "loopback": {"radio": "loopback", "coordinator": {"processes": 0}},
}
#: The lines that declare a name and that set it up, and the expression that reads 2 from it.
FORMS = {
    "required parameter": ("{0}: int", "", "self.{0}"),
    "optional parameter": ("{0}: int = 1", "", "self.{0}"),
    "state": ("{0}: int = state(2)", "", "self.{0}"),
    "array": ("{0}: np.ndarray = state(np.full(1, 2))", "", "self.{0}[0]"),
    "attribute": ("", "self.{0} = 2", "self.{0}"),
    "constant": ("{0} = (2, 'two')", "", "self.{0}[0]"),
    "property": ("{0} = property(lambda self: 2)", "", "self.{0}"),
    "other arguments": ("def {0}(self, a, b, c, d): return a", "", "self.{0}(2, 0, 0, 0)"),
    "other result": ("def {0}(self, *anything): return (2, 'two')", "", "self.{0}()[0]"),
    "failing": ("def {0}(self, *anything): return self.later[len(anything)]", "", "self.{0}()"),
}
COMPILED = ("required parameter", "array", "other arguments")
#: Each acts in every other slot if all its members give 2.
BODIES = {
    Agent: "def act(self, turn): return transmit() if turn.slot % self.period() == 0 else SILENT",
    Traffic: "def arrivals(self, slot): return 1 if slot % self.period() == 0 else 0",
    LinkRule: "def judge(self, packets): packets.chances[0] = 0.0 if packets.slot % self.period() else 1.0",
}


def later_names(base):
    names = {*dir(base), *(NodeEntry.model_fields if base is Agent else ())}
    return sorted(name for name in names - set(FIRST[base].split()) if not name.startswith("_"))


def write_class(base, form):
    """A class with a member for every later name, and its entry's parameters."""
    declaration, setup, read = FORMS[form]
    names = later_names(base)
    lines = [
        "compiled = True",
        "first: int",
        *map(declaration.format, names),
        "last: int" if form == "required parameter" else "",
        "def setup(self, context):",
        "    self.later = np.full(1, 2)",
        *(f"    {setup.format(name)}" for name in names),
        f"def period(self): return 2 if {' and '.join(f'{read.format(n)} == 2' for n in names)} else 1",
        BODIES[base],
    ]
    head = "import numpy as np\nfrom dataclasses import dataclass\n"
    head += f"from testbed import SILENT, {base.__name__}, state, transmit\n"
    body = "".join(f"    {line}\n" for line in lines)
    Path("own.py").write_text(f"{head}@dataclass\nclass Own({base.__name__}):\n{body}")
    given = ["first", *(names if "parameter" in form else ()), *["last"] * (form == "required parameter")]
    return dict.fromkeys(given, 2)


def cases():
    for base in FIRST:
        for form in FORMS:
            radios = ["plain", *["compiled"] * (form in COMPILED), *["loopback"] * (base is not LinkRule)]
            for radio in radios if later_names(base) else ():
                slow = radio == "compiled" and (base is not Agent or form != COMPILED[0])
                yield pytest.param(
                    base, form, radio, marks=[pytest.mark.slow] * slow, id=f"{base.__name__}-{form}-{radio}"
                )


@pytest.mark.parametrize(("base", "form", "radio"), list(cases()))
def test_a_class_with_every_later_name_runs_unchanged(base, form, radio):
    given, always = write_class(base, form), {"mac": "q-aloha", "q": 1}
    scenario = {
        Agent: {"nodes": [{"mac": "own.py:Own", **given}], "feedback": {"delay": 1}},
        Traffic: {"nodes": [always | {"arrival": {"class": "own.py:Own", **given}}]},
        LinkRule: {"nodes": [always], "link": {"class": "own.py:Own", **given}},
    }[base]
    with warnings.catch_warnings(record=True, action="always", category=HookWarning) as caught:
        run = testbed.run(scenario | RADIOS[radio], slots=8)

    unused = testbed.COLLISION if base is LinkRule else testbed.IDLE
    assert run.record["outcomes"].to_pylist() == [[testbed.SUCCESS], [unused]] * 4
    assert not run.summary.get("learning") and not run.summary.get("metrics")
    if not FORMS[form][0].startswith("def"):
        assert not [each for each in caught if each.category is HookWarning]


def test_the_other_commands_take_such_an_agent():
    given = write_class(Agent, "required parameter")
    entry = {"mac": "own.py:Own", "name": "own", "trace": later_names(Agent), **given}
    scenario = {"slots": 40, "nodes": [entry], "expect": {"throughput": {"min": 0.5}}} | RADIOS["plain"]
    assert testbed.validate(scenario, model_runs=8).passed
    (group,) = testbed.load_scenario(testbed.load_scenario(scenario).to_dict()).groups
    assert group.parameters == given
    with pytest.raises(InputError, match="only the built-in protocols have a model"):
        testbed.predict(scenario)


def test_setting_a_parameter_that_is_named_like_a_built_in_model_keeps_the_class():
    traffic, link = (
        make_dataclass("Own", [(key, int, 1) for key in keys], bases=(base,), namespace=members)
        for base, keys, members in (
            (Traffic, MODELS, {"arrivals": lambda self, slot: 0, "__module__": __name__}),
            (
                LinkRule,
                LinkEntry.model_fields.keys() - FIRST[LinkRule].split(),
                {"judge": print, "__module__": __name__},
            ),
        )
    )
    scenario = {"link": link, "nodes": [{"mac": "q-aloha", "q": 1, "arrival": traffic}]} | RADIOS["plain"]
    for key in MODELS:
        (group,) = testbed.load_scenario(scenario, {f"q-aloha.arrival.{key}": 2}).groups
        assert group.traffic.parameters == dict.fromkeys(MODELS, 1) | {key: 2}
    for key in LinkEntry.model_fields.keys() - FIRST[LinkRule].split():
        assert getattr(testbed.load_scenario(scenario, {f"link.{key}": 2}).link.sample, key) == 2


@pytest.mark.parametrize("base", FIRST)
def test_only_the_first_release_has_reserved_names(base):
    assert base._reserved <= set(FIRST[base].split())
    assert {field.name for field in fields(base)} <= base._reserved
    for name in set(later_names(base)) & set(dir(base)):
        hook = getattr(base, name)
        assert not callable(hook) or "return" in inspect.get_annotations(hook)


def test_metrics_that_are_text_get_one_warning_from_all_node_processes(cli):
    Path("old.py").write_text(
        "from testbed import QAloha\nclass Old(QAloha):\n    def metrics(self): return f'{self.rng_state}'\n"
    )
    Path("old.yaml").write_text("slots: 4\nnodes: [{mac: 'old.py:Old', q: 0.5, count: 3}]")
    lines = cli("run", "old.yaml", "--set", "coordinator.processes=2").stderr.splitlines()
    (line,) = [line for line in lines if "metrics" in line]
    assert line.startswith("warning: Old.metrics is not used as the testbed's metrics: it returned str")


@dataclass
class Hooked(Agent):
    """With the hooks as the manual of 0.2.0 gives them."""

    learns = True
    plain_slowdown: ClassVar[int] = 7

    spare: int = 0

    def act(self, turn):
        return testbed.SILENT

    @staticmethod
    def frame_slots():
        return 5

    def virtual_packet_table(self):
        return [1, 0.5]

    def refuses_feedback(self, lost, late):
        return late > 0 and "it is late"

    def without_effect(self):
        return {"spare": "it is spare"}


@pytest.mark.filterwarnings("error::analysis.hooks.HookWarning")
def test_real_hooks_are_used():
    scenario = {"slots": 4, "nodes": [{"mac": Hooked, "spare": 1}]} | RADIOS["plain"]
    loaded = testbed.load_scenario(scenario)
    assert (loaded.longest_frame, loaded.link.virtual_success) == (5, (1, 0.5))
    assert loaded.idle_parameters == {"Hooked.spare": "it is spare"}
    assert trait(Hooked, "plain_slowdown") == 7
    assert "learning" in testbed.run(scenario, {"feedback.loss": 0.1}).summary
    with pytest.raises(InputError, match="it is late"):
        testbed.run(scenario, {"feedback.delay": 1})


def test_a_parent_keeps_its_hook_beside_a_parameter_of_that_name():
    @dataclass
    class Child(Tdma):
        frame_slots: int = 3

    assert ask(Child(frame=10, assigned=[0]), "frame_slots") == 10


def test_a_hook_does_not_hide_the_member_of_a_mixin():
    class Reporting:
        def metrics(self):
            return "mine"

    class Mixed(Agent, Reporting):
        pass

    assert Mixed().metrics() == "mine"


def test_members_that_may_be_meant_as_hooks_get_a_warning():
    @dataclass
    class Mistaken(Tdma):
        sends_copies: bool = True

        def refuses_feedback(self):
            return "always"

    with pytest.warns(HookWarning) as caught:
        testbed.load_scenario({"nodes": [{"mac": Mistaken, "frame": 2, "assigned": [0]}]})
    field, method = (str(each.message) for each in caught)
    assert "a trait is a class attribute" in field
    assert "the hook takes (self, loss, delay)" in method


UNPACKING = """\
from testbed import Agent, transmit
class Old(Agent):
    compiled = True
    def act(self, turn):
        slot, has_packet, retries = turn{}
        return transmit()
    def observe(self, feedback):
        slot, sent, ack, outcome, virtual, outcomes, virtuals, decoded = feedback{}
"""


@pytest.mark.parametrize("radio", RADIOS)
def test_unpacking_as_in_the_first_release_gets_a_fix_that_works(radio):
    scenario = {"slots": 4, "nodes": [{"mac": "old.py:Old"}]} | RADIOS[radio]
    for slices, line in ((("", "[:8]"), 5), (("[:3]", ""), 8)):
        Path("old.py").write_text(UNPACKING.format(*slices))
        with pytest.raises((InputError, RunError), match=rf"line {line}.*turn\[:3\] and feedback\[:8\]"):
            testbed.run(scenario)
    Path("old.py").write_text(UNPACKING.format("[:3]", "[:8]"))
    assert testbed.run(scenario).summary["throughput"] == 1
