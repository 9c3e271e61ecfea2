"""The keys of a scenario file, their types and their limits."""

import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from nodes.mac.agent import MAX_CHANNELS, Probability
from nodes.runtime.limits import LONGEST_SILENCE_S, MAX_BUFFER, MAX_FEEDBACK_DELAY, MAX_NODES, MAX_REPLICAS
from nodes.runtime.radios import DEFAULT_RADIO
from nodes.validation import keyword as keyword
from testbed.scenario.units import Seconds

FORMAT_VERSION = 1
MAX_SLOTS = 10**12
MAX_BUFFERED_PACKETS = 50_000_000
AP_NAME = "ap"
#: In a block of `arrival` or `link`, the key that names a user's class. The other keys are its parameters.
CLASS_KEY = "class"


def as_block(entry: Any) -> Any:
    """The block that `file.py:Class` or `file.csv` is short for. Any other entry stays as it is."""
    if isinstance(entry, str) and re.search(r"(.:[^\W\d]\w*|\.py)\s*$", entry):
        return {CLASS_KEY: entry}
    return {"file": entry} if isinstance(entry, str) and entry.casefold().endswith(".csv") else entry


def check_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    visible = name.replace("\u200c", "").replace("\u200d", "")  # joiners are part of Persian and of emoji
    if not visible or len(name) > 64 or not visible.isprintable():
        raise ValueError("a name has 1 to 64 printable characters")
    return name


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _spelt(value: Any) -> Any:
    return str(value) if type(value) is int else value


Name = Annotated[
    str, BeforeValidator(_spelt), AfterValidator(check_name), WithJsonSchema({"type": ["string", "number"]})
]
#: One name needs no brackets.
Names = Annotated[
    list[Name],
    BeforeValidator(_listed),
    WithJsonSchema({"type": ["array", "string"], "items": {"type": ["string", "number"]}}),
]
Slot = Annotated[int, Field(ge=0, le=MAX_SLOTS)]
Table = Annotated[list[Probability], Field(min_length=1, max_length=MAX_NODES)]


class ScenarioBlock(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def changed_keys(block: BaseModel) -> list[str]:
    """The keys of a block that are not at their defaults."""
    fields = type(block).model_fields.items()
    return [
        key for key, field in fields if getattr(block, key) != field.get_default(call_default_factory=True)
    ]


class LinkEntry(ScenarioBlock):
    success: Table | None = Field(None, description="entry j: success probability beside j other packets")
    virtual_success: Table | None = Field(None, description="the same for a virtual packet; default: success")
    measured: str | None = Field(None, description="a file from `testbed calibrate`")
    sinr_db: float | None = Field(
        None, ge=-30, le=60, description="the SINR threshold at which a packet is decoded"
    )

    @model_validator(mode="after")
    def _one_model(self) -> "LinkEntry":
        models = [self.success, self.measured, self.sinr_db]
        if models.count(None) != 2 or (self.virtual_success and not self.success):
            raise ValueError("give either success (and perhaps virtual_success) or measured or sinr_db")
        return self


class Channel(ScenarioBlock):
    name: Name
    capacity: float = Field(1.0, gt=0, le=1e9, description="the throughput weight of its packets")


class NodeEntry(ScenarioBlock):
    """The keys that every protocol has. The other keys of an entry are the protocol's parameters."""

    mac: str = Field(description="a built-in protocol, file.py:Class or package.module:Class")
    name: Name | None = Field(None, description="default: the protocol's name")
    count: int = Field(1, ge=1, le=MAX_NODES, description="above 1, the nodes are NAME-0, NAME-1, ...")
    channel: Name | None = Field(None, description="a channel's name; default: the first")
    arrival: Probability | None = Field(
        None, description="probability per slot, or a model; default: saturated"
    )
    buffer: int = Field(1, ge=1, le=MAX_BUFFER, description="packets held; more are dropped")
    deadline: int | None = Field(
        None, ge=1, le=MAX_SLOTS, description="a packet is dropped unless sent within so many slots"
    )
    join: Slot = Field(0, description="first active slot")
    leave: Slot | None = Field(None, description="first slot that is no longer active")
    trace: Names = Field([], description="agent fields to record")


class FeedbackSettings(ScenarioBlock):
    loss: Probability = Field(0.0, description="the probability that a node misses a slot's broadcast")
    delay: int = Field(0, ge=0, le=MAX_FEEDBACK_DELAY, description="slots by which every broadcast is late")


class CoordinatorSettings(ScenarioBlock):
    listen: str = Field("tcp://127.0.0.1:0", description="port 0 takes a free one")
    keys: str | None = Field(None, description="the coordinator's folder from `testbed keys`")
    external: Names = Field(
        [], description="nodes, groups or `ap` that are started by hand with `testbed node`"
    )
    processes: int | None = Field(
        None,
        ge=0,
        le=256,
        description="station processes on the loopback radio; 0 runs every node in this one",
    )
    on_fault: Literal["stop", "continue"] = Field("stop", description="what a lost node does to the run")
    timeout: Seconds = Field(
        8.0, ge=1, le=LONGEST_SILENCE_S, description="silence after which a peer counts as lost"
    )
    join_timeout: Seconds = Field(120.0, gt=0, le=86_400, description="wait for nodes, and for a lost AP")
    step_timeout: Seconds = Field(120.0, gt=0, le=86_400, description="wait for a live node's answer")


class Bound(ScenarioBlock):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "Bound":
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        return self


class ScenarioFile(ScenarioBlock):
    format_version: int = Field(FORMAT_VERSION, ge=1)
    name: Name | None = Field(None, description="default: the file's name")
    slots: int = Field(10_000, ge=1, le=MAX_SLOTS, description="per replica, warm-up included")
    warmup: Slot = Field(0, description="first slots, left out of the summary")
    seed: int = Field(1, ge=0, lt=2**63)
    replicas: int = Field(1, ge=1, le=MAX_REPLICAS, description="independent repetitions")
    radio: Any = Field(DEFAULT_RADIO, description="a kind, or a block with `kind`")
    modem: Any = Field({}, description="the waveform")
    link: Any = Field("capture", description="what theory and the model radio assume")
    feedback: FeedbackSettings = Field({}, validate_default=True)  # type: ignore[assignment]
    channels: list[Channel] = Field(
        [{"name": "main"}], min_length=1, max_length=MAX_CHANNELS, validate_default=True
    )  # type: ignore[list-item]
    nodes: list[dict[str, Any]] = Field(min_length=1, max_length=MAX_NODES)
    record: Literal["slots", "summary"] = Field("slots", description="summary keeps no per-slot record")
    fairness_window: int | None = Field(None, ge=1, le=MAX_SLOTS, description="slots; default: the whole run")
    coordinator: CoordinatorSettings = Field({}, validate_default=True)  # type: ignore[assignment]
    expect: dict[str, Bound] = Field({}, description="bounds on summary values")
