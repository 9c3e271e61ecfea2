"""The IIO attributes of an emulated Pluto: their names, formats and ranges, and the context's XML."""

import errno
import math
from typing import NamedTuple
from xml.etree import ElementTree

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
SAMPLE_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}
TONES = {
    "altvoltage0": "TX1_I_F1",
    "altvoltage1": "TX1_I_F2",
    "altvoltage2": "TX1_Q_F1",
    "altvoltage3": "TX1_Q_F2",
}
NOMINAL_XO_HZ = 40_000_000
REGISTER_ACCESS = "direct_reg_access"


class Key(NamedTuple):
    """An attribute's address. `place` is INPUT or OUTPUT for a channel's, DEBUG, or empty."""

    device: str
    place: str
    channel: str
    name: str


RX_LO = Key(PHY, "OUTPUT", "altvoltage0", "frequency")
TX_LO = Key(PHY, "OUTPUT", "altvoltage1", "frequency")
TX_POWERDOWN = TX_LO._replace(name="powerdown")
RX_GAIN = Key(PHY, "INPUT", "voltage0", "hardwaregain")
TX_GAIN = RX_GAIN._replace(place="OUTPUT")
GAIN_MODE = RX_GAIN._replace(name="gain_control_mode")
RATE = RX_GAIN._replace(name="sampling_frequency")
FIR_ENABLED = Key(PHY, "INPUT", "out", "voltage_filter_fir_en")
FIR_CONFIG = Key(PHY, "", "", "filter_fir_config")
XO = Key(PHY, "", "", "xo_correction")

_NO_FIR = "FIR Rx: 0,0 Tx: 0,0"
_LOWEST_RATE_WITHOUT_FIR = 2_083_333
_SWITCH = "[0 1 1]"


def refuse(code: int = errno.EINVAL) -> OSError:
    return OSError(code, errno.errorcode[code])


def available(key: Key) -> Key:
    return key._replace(name=key.name + "_available")


class Attributes:
    """Values as the driver prints them. A bad write raises OSError with the driver's error number."""

    def __init__(self) -> None:
        self.values: dict[Key, str] = {}
        self._allowed: dict[Key, str] = {}
        for lo, frequency in ((RX_LO, "2400000000"), (TX_LO, "2450000000")):
            self._add(lo, frequency, "[325000000 1 3800000000]", listed=True)
            self._add(lo._replace(name="powerdown"), "0", _SWITCH)
        self._add(RX_GAIN, "71.000000 dB", "[-3 1 71]", listed=True)
        self._add(TX_GAIN, "-10.000000 dB", "[-89.750000 0.250000 0.000000]", listed=True)
        self._add(GAIN_MODE, "slow_attack", "manual fast_attack slow_attack hybrid", listed=True)
        for gain, widest in ((RX_GAIN, 56_000_000), (TX_GAIN, 40_000_000)):
            self._add(gain._replace(name="rf_bandwidth"), "18000000", f"[200000 1 {widest}]", listed=True)
            self._add(gain._replace(name=RATE.name), "30720000", "[2083333 1 61440000]", listed=True)
        self._add(FIR_ENABLED, "0", _SWITCH)
        self._add(XO, str(NOMINAL_XO_HZ), "[39992000 1 40008000]", listed=True)
        self.values[FIR_CONFIG] = _NO_FIR
        self.values[Key(PHY, "INPUT", "temp0", "input")] = "35000"
        self._add(Key(PHY, "DEBUG", "", "loopback"), "0", "[0 1 0]")
        for tone in TONES:
            self._add(Key(DAC, "OUTPUT", tone, "frequency"), "100000", "[0 1 30720000]")
            self._add(Key(DAC, "OUTPUT", tone, "phase"), "0", "[0 1 360000]")
            self._add(Key(DAC, "OUTPUT", tone, "raw"), "1", _SWITCH)
            self._add(Key(DAC, "OUTPUT", tone, "scale"), "0.000000", "[-1.0 0.000001 1.0]")
        for device in SAMPLE_FORMATS:
            self.values[Key(device, "DEBUG", "", REGISTER_ACCESS)] = "0x0"
        self._spread_rate(self.values[RATE])

    def _add(self, key: Key, value: str, allowed: str, listed: bool = False) -> None:
        self.values[key] = value
        self._allowed[key] = allowed
        if listed:
            self.values[available(key)] = allowed

    def read(self, key: Key) -> str:
        if key not in self.values:
            raise refuse(errno.ENOENT)
        return self.values[key]

    def number(self, key: Key) -> float:
        return float(self.values[key].removesuffix(" dB"))

    def write(self, key: Key, text: str) -> None:
        self.read(key)
        if key == FIR_CONFIG:
            self._load_fir(text)
            return
        if key not in self._allowed:
            raise refuse(errno.EACCES)
        if key == RX_GAIN and self.values[GAIN_MODE] != "manual":
            raise refuse(errno.EOPNOTSUPP)
        value = self._checked(key, text.strip())
        if key == FIR_ENABLED:
            self._switch_fir(value == "1")
        self.values[key] = value
        if key.name == RATE.name:
            self._spread_rate(value)
        elif key == RX_LO:
            low_band = self.number(RX_LO) <= 1.3e9
            self._allow(RX_GAIN, "[-1 1 73]" if low_band else "[-3 1 71]")

    def _checked(self, key: Key, text: str) -> str:
        allowed = self._allowed[key]
        if not allowed.startswith("["):
            if text not in allowed.split():
                raise refuse()
            return text
        low, step, high = map(float, allowed[1:-1].split())
        is_gain = key.name == RX_GAIN.name
        try:
            number = float(text) if is_gain or step < 1 else int(text)
        except ValueError:
            raise refuse() from None
        if not low <= number <= high:
            raise refuse()
        if is_gain:
            return f"{math.floor(number / step + 0.5) * step:.6f} dB"
        return f"{number:.6f}" if step < 1 else str(number)

    def _allow(self, key: Key, allowed: str) -> None:
        self._allowed[key] = self.values[available(key)] = allowed

    def _load_fir(self, text: str) -> None:
        taps = sum("," in line for line in text.splitlines())
        if not (0 < taps <= 128 and taps % 16 == 0):
            raise refuse()
        self.values[FIR_CONFIG] = f"FIR Rx: {taps},4 Tx: {taps},4"

    def _switch_fir(self, on: bool) -> None:
        impossible = (
            self.values[FIR_CONFIG] == _NO_FIR if on else self.number(RATE) < _LOWEST_RATE_WITHOUT_FIR
        )
        if impossible:
            raise refuse()
        for place in ("INPUT", "OUTPUT"):
            lowest = _LOWEST_RATE_WITHOUT_FIR // (4 if on else 1)
            self._allow(RATE._replace(place=place), f"[{lowest} 1 61440000]")

    def _spread_rate(self, text: str) -> None:
        """One clock drives both directions, so one write shows in many places."""
        rate = int(text)
        for place, device in (("INPUT", ADC), ("OUTPUT", DAC)):
            self.values[RATE._replace(place=place)] = text
            for channel in ("voltage0", "voltage1"):
                key = Key(device, place, channel, RATE.name)
                self.values[key] = text
                self.values[available(key)] = f"{rate} {rate // 8} "
        pll = f"BBPLL:{32 * rate}"
        self.values[Key(PHY, "", "", "rx_path_rates")] = (
            f"{pll} ADC:{8 * rate} R2:{4 * rate} R1:{2 * rate} RF:{rate} RXSAMP:{rate}"
        )
        self.values[Key(PHY, "", "", "tx_path_rates")] = (
            f"{pll} DAC:{4 * rate} T2:{4 * rate} T1:{2 * rate} TF:{rate} TXSAMP:{rate}"
        )


#: libiio validates a context against the document type that comes with it: element, content, attributes.
_GRAMMAR = (
    ("context", "(context-attribute | device)*", "name description"),
    ("context-attribute", "EMPTY", "name value"),
    ("device", "(channel | attribute | debug-attribute)*", "id name"),
    ("channel", "(scan-element?, attribute*)", "id type name"),
    ("scan-element", "EMPTY", "index format"),
    ("attribute", "EMPTY", "name"),
    ("debug-attribute", "EMPTY", "name"),
)
_CHANNEL_NAMES = {(PHY, RX_LO.channel): "RX_LO", (PHY, TX_LO.channel): "TX_LO"} | {
    (DAC, tone): name for tone, name in TONES.items()
}


def context_xml(attributes: Attributes, serial: str) -> bytes:
    """The answer to PRINT."""
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description="Emulated ADALM-Pluto")
    facts = {
        "hw_model": "Emulated PlutoSDR Rev.C (Z7010-AD9363A)",
        "hw_serial": serial,
        "fw_version": "v0.32",
        "ad9361-phy,model": "ad9363a",
    }
    for name, value in facts.items():
        add(root, "context-attribute", name=name, value=value)
    devices = {device: add(root, "device", id=device, name=name) for device, name in DEVICE_NAMES.items()}
    channels: dict[tuple[str, str, str], ElementTree.Element] = {}
    for key in attributes.values:
        parent = devices[key.device]
        if key.channel:
            if key[:3] not in channels:
                channels[key[:3]] = _add_channel(parent, key)
            parent = channels[key[:3]]
        add(parent, "debug-attribute" if key.place == "DEBUG" else "attribute", name=key.name)
    grammar = "".join(
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag} {' '.join(f'{n} CDATA #IMPLIED' for n in names.split())}>"
        for tag, content, names in _GRAMMAR
    )
    body = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>{body}'.encode()


def _add_channel(device: ElementTree.Element, key: Key) -> ElementTree.Element:
    channel = ElementTree.SubElement(device, "channel", id=key.channel, type=key.place.lower())
    if name := _CHANNEL_NAMES.get((key.device, key.channel)):
        channel.set("name", name)
    elif key.device in SAMPLE_FORMATS:
        ElementTree.SubElement(
            channel, "scan-element", index=key.channel[-1], format=SAMPLE_FORMATS[key.device]
        )
    return channel
