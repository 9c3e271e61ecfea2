"""Settings that a run does not follow: those that a change of radio dropped, and those without effect."""

import warnings
from collections import defaultdict
from collections.abc import Container, Iterator

import numpy as np

from analysis.link import CUSTOM, MEASURED, TABLE
from nodes.mac.agent import GroupSpec
from nodes.traffic.sources import MODELS, Trace
from testbed.scenario.model import Scenario
from testbed.scenario.schema import MAX_SLOTS, changed_keys

#: A setting's path, and why it has no effect.
Idle = tuple[str, str]
#: The values of `link.sinr_db` that describe the default modem, up to its own threshold.
DEFAULT_MODEM_SINR_DB = (3.0, 4.0)
#: By spreading factor, the most packets of equal power that a slot delivers on average. From `testbed
#: calibrate spreading --set modem.spreading=N`, whose code has rate 1/2.
_PEAK_THROUGHPUTS = {1: 1.0, 2: 1.6, 4: 2.8, 8: 4.7, 16: 8.6}


class ScenarioNote(UserWarning):
    """A setting was dropped, or has no effect."""


def announce(scenario: Scenario, known: Container[str] = ()) -> Scenario:
    """Warn of each note that is not `known`. Python shows one text once."""
    for note in notes_on(scenario):
        if note not in known:
            warnings.warn(note, ScenarioNote, stacklevel=1)
    return scenario


def notes_on(scenario: Scenario) -> list[str]:
    """One sentence for each cause. A setting at its default is never named."""
    notes = []
    if dropped := [
        f"radio.{key}" for key in scenario.source.mattered if key not in type(scenario.radio).model_fields
    ]:
        notes.append(f"dropped {', '.join(dropped)}, which the {scenario.radio.kind} radio does not have")
    if keys := _unlike_measured(scenario):
        then = dict(scenario.link.measured_modem)
        pairs = (f"modem.{key} {then[key]} (here {getattr(scenario.modem, key)})" for key in keys)
        notes.append(f"the link was measured with {', '.join(pairs)}; calibrate again")
    by_cause = defaultdict(list)
    for path, cause in _idle(scenario):
        by_cause[cause].append(path)
    for cause, paths in by_cause.items():
        notes.append(f"{', '.join(paths)} {'has' if len(paths) == 1 else 'have'} no effect: {cause}")
    return notes


def warn_of_unmeasured_levels(scenario: Scenario) -> None:
    link = scenario.link
    if link.kind == MEASURED and scenario.levels > len(link.chances):
        warnings.warn(
            f"the link was measured on {len(link.chances)} power level(s), and the scenario uses"
            f" {scenario.levels}; calibrate with --levels {scenario.levels}",
            stacklevel=1,
        )


def _unlike_measured(scenario: Scenario) -> list[str]:
    """The keys in which the modem differs from the one the link was measured with, where that matters."""
    now = scenario.modem.model_dump()
    keys = now if scenario.radio.traits.has_samples else changed_keys(scenario.modem)
    idle = _idle_in_modem(scenario)
    return [
        key
        for key, then in scenario.link.measured_modem
        if key in keys and key not in idle and now[key] != then
    ]


def left_out(scenario: Scenario) -> list[str]:
    """The paths of the settings that affect decoding, and that the link model ignores."""
    if not scenario.radio.traits.has_samples:
        return []
    paths = [f"radio.{key}" for key in scenario.radio.reception_keys()] + _modem_paths(scenario)
    paths += [f"modem.{key}" for key in _unlike_measured(scenario)]
    idle = dict(_idle(scenario))
    return [
        path for path in dict.fromkeys(paths) if path not in idle and not scenario.link.accounts_for(path)
    ]


def modem_mismatch(scenario: Scenario) -> str | None:
    """What to say of a table link beside the default modem. A table is taken to describe any other modem."""
    link = scenario.link
    if not scenario.radio.traits.has_samples or link.kind != TABLE or changed_keys(scenario.modem):
        return None
    if scenario.levels == 1 and link.success == (1.0,):
        return None
    peak = max(packets * success for packets, success in enumerate(link.success, 1))
    spreading = int(np.interp(peak, list(_PEAK_THROUGHPUTS.values()), list(_PEAK_THROUGHPUTS), right=1))
    fix = "Use link: capture, which describes it, or --radio model, which follows the link"
    if spreading > 1:
        fix = (
            f"This link carries up to {peak:.3g}; modem: {{spreading: {spreading}, coding: conv-1/2}} comes"
            " close, and `testbed calibrate` measures its link"
        )
    return (
        "the default modem is not this link, which theory and the protocols assume. It decodes at most"
        f" one packet in a slot, the strongest. {fix}"
    )


def _idle(scenario: Scenario) -> Iterator[Idle]:
    changed = changed_keys(scenario.radio)
    yield from (
        (f"radio.{key}", why) for key, why in scenario.radio.without_effect().items() if key in changed
    )
    yield from _on_waveforms(scenario) if scenario.radio.traits.has_samples else _on_the_model(scenario)
    yield from _on_any_radio(scenario)


def _modem_paths(scenario: Scenario) -> list[str]:
    return [f"modem.{key}" for key in changed_keys(scenario.modem)]


def _on_the_model(scenario: Scenario) -> Iterator[Idle]:
    source = scenario.source
    switched = ("radio", "kind") in source.overridden
    for key in scenario.radio.reception_keys():
        was_a_default = switched and key not in source.mattered and ("radio", key) not in source.overridden
        if not was_a_default and not scenario.link.accounts_for(f"radio.{key}"):
            yield f"radio.{key}", "the model radio follows link; see link: {sinr_db: 4}"
    for path in _modem_paths(scenario):
        if not scenario.link.accounts_for(path):
            but = " (only its energy threshold depends on the burst)" if scenario.link.sinr else ""
            yield path, f"the model radio has no waveform, and follows link{but}"
    for key in changed_keys(scenario.coordinator):
        yield f"coordinator.{key}", "the model radio runs every node in this process"
    if scenario.levels > 1 and scenario.link.kind == TABLE:
        yield "the choice of a power level", "this link treats all levels alike; see link: capture"


def _idle_in_modem(scenario: Scenario) -> dict[str, str]:
    causes = {
        "spreading_codes": scenario.modem.spreading == 1 and "modem.spreading is 1",
        "level_step_db": scenario.levels == 1 and "all nodes send at one power level",
        "virtual_snr_db": not scenario.needs_virtual_packet and "no protocol here needs a virtual packet",
    }
    return {key: why for key, why in causes.items() if why}


def _on_waveforms(scenario: Scenario) -> Iterator[Idle]:
    link, changed = scenario.link, changed_keys(scenario.modem)
    yield from ((f"modem.{key}", why) for key, why in _idle_in_modem(scenario).items() if key in changed)
    if mismatch := modem_mismatch(scenario):
        yield "link", f"on waveforms the receiver decides, and {mismatch}"
    if link.kind == CUSTOM:
        yield "link", "on waveforms the receiver decides, and only the model radio runs this class"
    if link.sinr and isinstance(scenario.link_entry, dict) and set(changed) <= {"level_step_db"}:
        low, high = DEFAULT_MODEM_SINR_DB
        if not low <= scenario.link_entry["sinr_db"] <= high:
            yield "link", f"on waveforms the receiver decides, from {high:g} dB; see modem.min_sinr_db"
    if scenario.radio.traits.real_time and scenario.coordinator.processes is not None:
        yield "coordinator.processes", "each device has a process of its own"
    elif scenario.coordinator.processes == 0:
        for key in changed_keys(scenario.coordinator):
            if key != "processes":
                yield f"coordinator.{key}", "coordinator.processes is 0, so every node runs in this process"


def _on_any_radio(scenario: Scenario) -> Iterator[Idle]:
    written = scenario.link_entry.get("virtual_success") if isinstance(scenario.link_entry, dict) else None
    if (
        scenario.link.kind == TABLE
        and written is not None
        and tuple(written) != scenario.link.virtual_success
    ):
        yield "link.virtual_success", "a protocol here gives its own virtual_success"
    if (scenario.fairness_window or 0) > scenario.slots - scenario.warmup:
        yield "fairness_window", "it is longer than the measured slots, so Jain's index is of the whole run"
    yield from scenario.idle_parameters.items()
    for group in scenario.groups:
        if group.join >= scenario.slots:
            yield f"the entry {group.name}", "the run ends before it joins"
        elif cause := _why_no_arrivals(group, scenario.slots):
            yield f"the trace of {group.name}", cause
        if group.trace and scenario.record != "slots":
            yield f"{group.name}.trace", "traces need record: slots"


def _why_no_arrivals(group: GroupSpec, slots: int) -> str | None:
    """For a group whose trace has no arrival while the group is active."""
    if not group.traffic or MODELS.get(group.traffic.model) is not Trace:
        return None
    listed = np.frombuffer(group.traffic.files["file"], "<i8").reshape(group.count, 2, -1)[:, 0]
    listed, end = listed[listed <= MAX_SLOTS], min(slots, group.leave or slots)  # without the padding
    if ((group.join <= listed) & (listed < end)).any():
        return None
    if not listed.size:
        return "all its rows have 0 packets"
    return (
        f"its arrivals are in slots {listed.min()} to {listed.max()}, and its nodes are active in slots"
        f" {group.join} to {end - 1}; the column slot counts slots from 0, and is not a time"
    )
