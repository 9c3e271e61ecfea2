"""The files that set up a fleet of Plutos and their hosts, from the templates in firmware_configs."""

import ipaddress
import json
import os
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from string import Template

from nodes.errors import InputError
from testbed.radios.streaming.profiles import load_profile
from testbed.radios.streaming.settings import ACCESS_POINT
from testbed.results.files import refuse_links, replacing

UDEV_RULE = "53-sdr-testbed-pluto.rules"
USB_MODES = ("rndis", "ncm", "ecm")
#: Clear of the factory's subnet, so that a new Pluto can be plugged in beside the fleet.
FIRST_SUBNET = "192.168.10.0/24"
_XO_RANGE_HZ = (39_992_000, 40_008_000)
_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_-]{0,48}[A-Za-z0-9])?")


@dataclass(frozen=True)
class Member:
    name: str
    subnet: ipaddress.IPv4Network
    xo_correction: int | None

    @property
    def uri(self) -> str:
        return f"ip:{self.subnet[1]}"


def plan_fleet(
    names: Sequence[str], first_subnet: str = FIRST_SUBNET, xo_corrections: Mapping[str, int] | None = None
) -> list[Member]:
    """Give each device a subnet of its own: a host cannot reach two Plutos that share one."""
    xo_corrections = xo_corrections or {}
    for name in names:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot be part of a hostname; use ASCII letters, digits and hyphens")
    if len({_hostname(name) for name in names}) < len(names):
        raise InputError("two devices would have the same hostname; give each its own name")
    for name, hertz in xo_corrections.items():
        if name not in names:
            raise InputError(f"xo_correction is given for {name!r}, which is not one of {', '.join(names)}")
        if not _XO_RANGE_HZ[0] <= hertz <= _XO_RANGE_HZ[1]:
            raise InputError(
                f"xo_correction is the oscillator's true frequency in Hz, from {_XO_RANGE_HZ[0]} to "
                f"{_XO_RANGE_HZ[1]}, not {hertz}"
            )
    if ACCESS_POINT not in names:
        raise InputError(f"a fleet needs an access point; add {ACCESS_POINT} to the names")
    try:
        first = ipaddress.IPv4Network(first_subnet)
        subnets = [
            ipaddress.IPv4Network((int(first[0]) + index * first.num_addresses, first.prefixlen))
            for index in range(len(names))
        ]
    except ValueError as error:
        raise InputError(f"bad subnet: {error}; write it like {FIRST_SUBNET}") from None
    if first.prefixlen > 28 or not all(subnet.is_private for subnet in subnets):
        raise InputError(
            f"the subnets must be private and /28 or larger; start at {FIRST_SUBNET}, for example"
        )
    return [
        Member(name, subnet, xo_corrections.get(name)) for name, subnet in zip(names, subnets, strict=True)
    ]


def render_fleet(
    members: Sequence[Member], profile: str | None = None, usb_mode: str = "rndis"
) -> dict[str, str]:
    """Each file's text by its relative path. A profile adds a systemd unit for each node, with its limits."""
    if usb_mode not in USB_MODES:
        raise InputError(f"there is no USB Ethernet mode {usb_mode!r}; use one of {', '.join(USB_MODES)}")
    files = {UDEV_RULE: _template(UDEV_RULE).template}
    for member in members:
        files[f"{member.name}/config.txt"] = _template("config.txt").substitute(
            name=member.name,
            hostname=_hostname(member.name),
            address=member.subnet[1],
            host_address=member.subnet[10],
            netmask=member.subnet.netmask,
            xo_correction=member.xo_correction or "",
            usb_ethernet_mode=usb_mode,
        )
        if profile is not None:
            files[f"{member.name}/testbed-{member.name}.service"] = _template("node.service").substitute(
                name=member.name,
                uri=member.uri,
                band=":".join(f"{edge / 1e6:g}MHz" for edge in load_profile(profile).band_hz),
                max_tx_gain_db=load_profile(profile).radio["tx_gain_db"],
                testbed=shutil.which("testbed", path=Path(sys.executable).parent) or "testbed",
            )
    choice = f"profile: {profile}" if profile else "# frequency: one that you may transmit on"
    uris = "".join(f"    {json.dumps(member.name)}: {member.uri}\n" for member in members)
    files["radio.yaml"] = f"radio:\n  kind: pluto\n  {choice}\n  uri:\n{uris}"
    return files


def write_files(files: Mapping[str, str], folder: Path) -> None:
    """Write all of them, or none if one is already there."""
    try:
        if taken := [name for name in files if os.path.lexists(folder / name)]:
            raise InputError(f"{folder / taken[0]} already exists; choose another folder with --out")
        refuse_links(*(folder / parent for name in files for parent in Path(name).parents[:-1]))
        for name, text in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            newline = "\r\n" if path.name == "config.txt" else "\n"  # as in the device's own config.txt
            with replacing(path) as temporary:
                temporary.write_text(text, encoding="utf-8", newline=newline)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another --out") from None


def _hostname(name: str) -> str:
    return "pluto-" + name.lower().replace("_", "-")


def _template(name: str) -> Template:
    return Template((resources.files("firmware_configs") / "templates" / name).read_text(encoding="utf-8"))
