"""From the scenario's `link` to the `Link` that theory and the model radio use."""

import copy
import dataclasses
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.hooks import ask
from analysis.link import CUSTOM, SINR, Link, LinkRule, Site
from analysis.sinr import MAX_RICIAN_K_DB, Sinr
from nodes.errors import InputError
from nodes.mac.agent import Agent
from nodes.mac.parameters import describe_refusal
from nodes.phy.layout import Layout
from nodes.phy.noise import noise_margin
from nodes.phy.settings import Modem
from nodes.user_code.loader import load_subclass
from nodes.validation import Place, PlacedError, validate
from testbed.scenario.classes import check_class
from testbed.scenario.radio import RadioSettings
from testbed.scenario.references import Folders, class_reference
from testbed.scenario.schema import CLASS_KEY, LinkEntry, as_block, keyword
from testbed.scenario.sinr_link import SinrLink
from testbed.scenario.text import locate

_PLACE: Place = ("link",)
#: Protocols get an SINR link's success probabilities for up to this many interferers, or all nodes if more.
_LEAST_TABLE = 63


@dataclass(frozen=True, eq=False)
class CustomLink(Link):
    """A user's `LinkRule`. Its success probabilities are not known in advance."""

    sample: LinkRule = field(default_factory=LinkRule)

    def new_rule(self, channels: int) -> LinkRule:
        return copy.deepcopy(self.sample)

    def rule(self, channels: int = 1, seed: int = 0) -> LinkRule:
        try:
            return super().rule(channels, seed)
        except Exception as error:
            raise InputError(f"the link failed in setup: {describe_refusal(error)}") from error

    def pass_chances(self, levels: Sequence[int], senders: Sequence[int] = ()) -> list[float]:
        return [math.nan] * len(levels)


def build_link(
    entry: Any, site: Site, radio: RadioSettings, modem: Modem, seed: int, folders: Folders
) -> tuple[Link, str | dict[str, Any]]:
    """The link, and the entry as a stored scenario has it."""
    entry = as_block(entry)
    if not isinstance(entry, dict):
        name = keyword(entry)
        if name not in ("capture", "collision"):
            choices = "capture, collision, {sinr_db: 4}, {success: [...]}, {measured: FILE} or file.py:Class"
            raise PlacedError(_PLACE, f"unknown link {entry!r}; use {choices}")
        return Link.capture() if name == "capture" else Link.collision(), name
    if CLASS_KEY in entry:
        return _custom(entry, site, folders)
    link = validate(LinkEntry, entry, _PLACE, [CLASS_KEY])
    if link.success is not None:
        return Link.table(link.success, link.virtual_success), link.model_dump(exclude_none=True)
    if link.sinr_db is not None:
        return _sinr(link.sinr_db, site, radio, modem, seed), link.model_dump(exclude_none=True)
    return _measured(str(link.measured), modem, folders)


def with_virtual_table(link: Link, agents: list[Agent]) -> Link:
    """A protocol may design the virtual packet, but it is the one receiver that tests it."""
    answers = (ask(agent, "virtual_packet_table") for agent in agents)
    tables = {tuple(table) for table in answers if np.ndim(table) and len(table)}
    if len(tables) > 1:
        raise PlacedError(("nodes",), "the access point has one virtual packet; give one virtual_success")
    return dataclasses.replace(link, virtual_success=tables.pop()) if tables else link


def _sinr(sinr_db: float, site: Site, radio: RadioSettings, modem: Modem, seed: int) -> Link:
    paths = radio.propagation(site.names, seed)
    if (paths.rician_k or 0) > 10 ** (MAX_RICIAN_K_DB / 10):
        raise PlacedError(
            ("radio", "rician_k_db"),
            f"link.sinr_db takes at most {MAX_RICIAN_K_DB:g} dB, which is next to no fading; lower it",
        )
    gains = tuple(10 ** (gain_db / 10) for gain_db in paths.gains_db)
    fading = paths.rician_k, paths.coherence_slots
    sinr = Sinr(10 ** (sinr_db / 10), 10 ** (paths.snr_db / 10), gains, *fading, _energy_threshold(modem))
    covers = [*(f"radio.{key}" for key in paths.keys), "modem.level_step_db", "modem.busy_threshold_db"]
    covers += ["modem.min_sinr_db"] * (modem.min_sinr_db == sinr_db)
    most = max(len(site.names), _LEAST_TABLE)
    tables = sinr.equal_power_table(most), sinr.virtual_table(most)
    return SinrLink(SINR, *tables, modem.level_step_db, covers=tuple(covers), sinr=sinr)


def _energy_threshold(modem: Modem) -> float:
    """The Es/N0 at which packets and noise together reach the threshold of the receiver's energy detector."""
    given_db = modem.busy_threshold_db
    over_noise = noise_margin(Layout(modem).chips) if given_db is None else 10 ** (given_db / 10)
    return (over_noise - 1) * modem.spreading


def _measured(file: str, modem: Modem, folders: Folders) -> tuple[Link, dict[str, Any]]:
    from testbed.scenario.calibration import load_calibration

    place = (*_PLACE, "measured")
    try:
        path = locate(file, folders(place))
        calibration = load_calibration(path)
    except InputError as error:
        raise PlacedError(place, str(error)) from error
    then = Modem().model_dump() | calibration.modem | {"level_step_db": calibration.level_step_db}
    same = tuple(f"modem.{key}" for key, value in modem.model_dump().items() if then[key] == value)
    return dataclasses.replace(calibration.link(), covers=same, measured_modem=tuple(then.items())), {
        "measured": str(path)
    }


def _custom(entry: dict[str, Any], site: Site, folders: Folders) -> tuple[Link, dict[str, Any]]:
    place = (*_PLACE, CLASS_KEY)
    try:
        reference = class_reference(entry[CLASS_KEY], folders(place))
        cls = load_subclass(reference, LinkRule)
        if cls.judge is LinkRule.judge:
            raise InputError(f"{cls.__name__} needs a method judge(self, packets)")
        given = {key: value for key, value in entry.items() if key != CLASS_KEY}
        sample, parameters, files = check_class(cls, given, _PLACE, folders)
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError(place, str(error)) from error
    try:
        if (max_late := operator.index(sample.max_late())) < 0:
            raise ValueError(f"it is {max_late}, below 0")
    except Exception as error:
        raise PlacedError(_PLACE, f"max_late of {cls.__name__} failed: {describe_refusal(error)}") from error
    link = CustomLink(CUSTOM, site=site._replace(files=files), max_late=max_late, sample=sample)
    return link, {CLASS_KEY: reference} | parameters
