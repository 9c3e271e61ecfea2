"""The settings that persist on a Pluto between programs, and the firmware that the driver needs."""

import contextlib
import re
from typing import Any, NamedTuple

from nodes.errors import RunError
from nodes.radios.pluto.libiio import ADC, DAC, PHY, silence_context

#: The oldest whose attributes were checked. v0.29 lists its range of transmit gains wrongly.
LEAST_FIRMWARE = (0, 32)
#: In any other `calib_mode`, even `manual`, each change of rate, filter or bandwidth sends a tone.
NO_TONES = "manual_tx_quad"


class _Need(NamedTuple):
    attribute: Any
    value: str
    otherwise: str  #: what any other value means
    arguments: str = ""  #: that a write takes after the value


def check_firmware(context: Any, uri: str) -> None:
    """A firmware with a numbering of its own passes if it has what the driver needs."""
    firmware = context.attrs.get("fw_version", "unknown")
    number = re.match(r"v(\d+)\.(\d+)", firmware)
    too_old = number is not None and tuple(map(int, number.groups())) < LEAST_FIRMWARE
    if too_old or NO_TONES not in context.find_device(PHY).attrs["calib_mode_available"].value.split():
        raise RunError(
            f"the Pluto at {uri} has firmware {firmware}; update it to "
            f"v{LEAST_FIRMWARE[0]}.{LEAST_FIRMWARE[1]} or later"
        )


def calibration_mode(context: Any) -> str:
    """The driver shows a phase after `manual_tx_quad`, but ignores a write that includes it."""
    return str(context.find_device(PHY).attrs["calib_mode"].value.split()[0])


def silence_and_wake(context: Any) -> list[str]:
    """Silence the transmitter and put the transceiver in full duplex. Returns the faults it corrected."""
    found, mode = [], context.find_device(PHY).attrs["ensm_mode"]
    if (state := mode.value) != "fdd":
        found.append(f"the transceiver was in the state {state!r}")
        mode.value = "alert"  # a sleeping one refuses every other write, and an alert one sends nothing
    tones = [channel for channel in context.find_device(DAC).channels if channel.id.startswith("altvoltage")]
    if any(float(tone.attrs["scale"].value) for tone in tones):
        found.append("the DDS tones were on")
    silence_context(context)
    if state != "fdd":
        mode.value = "fdd"
    return found


def reset(context: Any) -> list[str]:
    """Restore the settings that the driver relies on but does not tune. Returns those that differed."""
    found = []
    for need in _needs(context):
        if need.attribute.value != need.value:
            need.attribute.value = need.value + need.arguments
            found.append(need.otherwise)
    return found


def _needs(context: Any) -> list[_Need]:
    phy = context.find_device(PHY)
    receiver = phy.find_channel("voltage0", False).attrs
    needs = [
        _Need(phy.find_channel("altvoltage0", True).attrs["powerdown"], "0", "the RX LO was off"),
        _Need(phy.debug_attrs["loopback"], "0", "the internal loopback was on"),
        _Need(phy.debug_attrs["bist_prbs"], "0", "the test pattern was on"),
        _Need(phy.debug_attrs["bist_tone"], "0", "the test tone was on", " 0 0 0"),
    ]
    for name in ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en"):
        needs.append(_Need(receiver[name], "1", f"{name} was off"))
    for direction, core, output in (("RX", ADC, False), ("TX", DAC, True)):
        rate = context.find_device(core).find_channel("voltage0", output).attrs["sampling_frequency"]
        full_rate = phy.find_channel("voltage0", output).attrs["sampling_frequency"].value
        needs.append(_Need(rate, full_rate, f"the {direction} divide-by-8 filter was on"))
    return needs


def settings(context: Any) -> dict[str, str]:
    """Every attribute that can be read, by its path, for a bug report."""
    found = dict(context.attrs)
    for device in map(context.find_device, (PHY, DAC, ADC)):
        places = {device.name: device.attrs} | {
            f"{device.name}/{'out' if channel.output else 'in'}_{channel.id}": channel.attrs
            for channel in device.channels
        }
        for place, attributes in places.items():
            for name, attribute in attributes.items():
                with contextlib.suppress(OSError, UnicodeError):
                    found[f"{place}/{name}"] = attribute.value
    return found
