"""The driver against each emulated one, through libSoapySDR."""

import dataclasses
import json

import numpy as np
import pytest

from nodes.errors import RunError
from nodes.radios.soapy import stream
from nodes.radios.soapy.library import TX
from nodes.radios.streaming.claim import Claimant
from nodes.radios.streaming.device import open_device
from testbed.emulator.settings import Fault
from testbed.emulator.soapy.behaviours import BEHAVIOURS
from testbed.radios.streaming.doctor import bug_report

LO, RATE, BLOCK = 915e6, 2e6, 20_000
ZEROS = np.zeros(BLOCK, np.complex64)
TRANSMITTERS = ["uhd", "lime", "bladerf", "hackrf"]


@pytest.fixture
def opened(emulate, request):
    def start(like):
        emulator, _ = emulate({"x": like}, impairments="none", speed=4)
        context = open_device(emulator.uris["x"], Claimant("a test"))
        device, _ = context.__enter__()
        request.addfinalizer(lambda: context.__exit__(None, None, None))
        device.prepare_streams(BLOCK, 6, 24)
        return emulator, device

    return start


@pytest.mark.parametrize(
    ("like", "settings"),
    [("uhd", [89.75, 79.5, 19.25, 0]), ("lime", [64, 53, -7, -12]), ("bladerf", [66, 55, -5, -23]),
     ("hackrf", [61, 50, 0, 0])],
)  # fmt: skip
def test_gain_is_in_db_below_the_maximum_and_never_rounds_up(opened, like, settings):
    emulator, device = opened(like)
    device.tune_transmitter(LO, RATE, 0)
    emulated, found = emulator._air.devices["x"], []
    assert emulated.gain_db[TX] == settings[-1]
    for gain_db in (0, -10.1, -70.3):
        device.key_up(gain_db)
        found.append(emulated.gain_db[TX])
    assert device.silence()
    assert [*found, emulated.gain_db[TX]] == settings
    assert emulator.emitted() == {}


def test_a_gain_step_that_is_coarser_than_listed_does_not_round_up(opened, monkeypatch):
    coarse = dataclasses.replace(BEHAVIOURS["uhd"], set_gain=lambda gain_db: 2 * round(gain_db / 2))
    monkeypatch.setitem(BEHAVIOURS, "uhd", coarse)
    emulator, device = opened("uhd")
    device.key_up(-10)
    assert emulator._air.devices["x"].gain_db[TX] == 78


@pytest.mark.parametrize(
    ("tune", "message"),
    [
        (lambda device: device.tune_receiver(LO, 1.92e6, 40), "sample_rate 1920000; it gave 1923076.9"),
        (lambda device: device.tune_receiver(30e6, RATE, 40), "frequency 30000000; choose from 50000000"),
        (lambda device: device.tune_receiver(LO, RATE, 77), "rx_gain_db 77; choose from 0 to 76"),
        (lambda device: device.tune_transmitter(LO, RATE, -95), "tx_gain_db -95; choose from -89.75 to 0"),
    ],
)
def test_what_the_device_cannot_do_is_refused(opened, tune, message):
    with pytest.raises(RunError, match=message):
        tune(opened("uhd")[1])


def losses(device, blocks):
    return sum(device.push(ZEROS) for _ in range(blocks))


@pytest.mark.parametrize("kind", ["late", "underflow", "stall"])
@pytest.mark.parametrize("like", TRANSMITTERS)
def test_a_transmit_fault_is_reported_and_the_stream_recovers(opened, like, kind):
    emulator, device = opened(like)
    device.tune_transmitter(LO, RATE, 0)
    losses(device, 30)  # a stream may start with one
    assert not losses(device, 10)
    emulator.inject(Fault(kind=kind, device="x", duration=0.5 if kind == "stall" else 0.001))
    assert losses(device, 30)
    assert not losses(device, 10)
    device.close()
    assert emulator.emissions() == {}


@pytest.mark.parametrize(("like", "kind"), [*((like, "overflow") for like in BEHAVIOURS), ("uhd", "slip")])
def test_lost_samples_are_reported_or_show_in_the_timestamps(opened, like, kind):
    emulator, device = opened(like)
    device.tune_receiver(LO, RATE, 40)
    assert not any(device.pull()[1] for _ in range(10))
    emulator.inject(Fault(kind=kind, device="x", duration=5e-6))
    assert any(device.pull()[1] for _ in range(40))
    block, lost = device.pull()
    assert not lost
    assert np.array_equal(block, np.round(block))  # in ADC steps
    assert 0.5 < block.std() < 2


@pytest.mark.parametrize("like", ["uhd", "rtlsdr"])
def test_a_lost_device_is_an_error_even_if_its_driver_only_times_out(opened, monkeypatch, like):
    emulator, device = opened(like)
    device.tune_receiver(LO, RATE, 40)
    device.pull()
    monkeypatch.setattr(stream, "STALL_TIMEOUT_SECONDS", 0.5)
    emulator.inject(Fault(kind="disconnect", device="x"))
    with pytest.raises(RunError, match=r"failed while streaming .* Check its cable"):
        for _ in range(100):
            device.pull()


def test_the_doctor_sends_nothing(devices, cli):
    emulator, radio = devices({"a": "rtlsdr", "b": "hackrf", "c": "lime"}, impairments="none")
    uris = list(radio["uri"].values())
    if emulator is None:
        assert json.loads(cli("soapy", "doctor", *uris, "--json").stdout)["healthy"]
        return
    diagnosis, report = bug_report(uris, RATE, 0.1)  # its verdict on the rate depends on the machine's load
    assert [device.model for device in diagnosis.devices] == ["RTL-SDR-like", "HackRF-like", "LimeSDR-like"]
    assert all(device.receive.gaps == 0 and device.transmit is None for device in diagnosis.devices)
    assert report["settings"][uris[2]]["boardSerialNumber"] == diagnosis.devices[2].serial
    assert "SoapySDR" in diagnosis.versions
    assert emulator.emitted() == {}


def test_silence_ends_what_a_dead_program_left_and_says_when_a_live_one_holds_the_device(opened, cli):
    emulator, device = opened("hackrf")
    uri = emulator.uris["x"]
    assert "no other program or run holds it" in cli("soapy", "silence", uri, code=1).stderr
    device.close()
    emulator._air.devices["x"]._lo_on = True
    assert "is silent" in cli("soapy", "silence", uri).stdout
    assert emulator.emissions() == {}


@pytest.mark.slow
def test_the_survey_finds_a_tone_with_an_rtl_sdr(emulate, cli):
    spur = {"spurs": [{"inr_db": 30, "frequency": 913.1e6}]}
    emulator, _ = emulate({"x": "rtlsdr"}, impairments=spur)
    options = ["--band", "912MHz:916MHz", "--dwell", 0.02, "--json"]
    found = json.loads(cli("survey", emulator.uris["x"], *options).stdout)
    assert found["frequencies_hz"][np.argmax(found["mean_db"])] == pytest.approx(913.1e6, abs=100e3)
    assert found["quietest_hz"] > 914e6
