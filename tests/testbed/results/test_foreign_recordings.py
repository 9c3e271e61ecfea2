"""Our own recording, stored again as other tools store theirs, must give the same packets."""

import hashlib
import json
import re
import tarfile
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample
from sigmf import sigmffile

import testbed
from testbed import InputError, decode
from testbed.results import recording


@pytest.fixture
def plain(recorded):
    """The metadata, the samples as rows of I and Q, and the packets that were heard."""
    path, heard = recorded
    return (
        json.loads(path.read_text()),
        np.fromfile(path.with_suffix(".sigmf-data"), "<i2").reshape(-1, 2),
        heard,
    )


def store(metadata, content, data="other.sigmf-data", **fields):
    metadata["global"] |= {f"core:{key}": value for key, value in fields.items()}
    Path("other.sigmf-meta").write_text(json.dumps(metadata))
    Path(data).write_bytes(content)
    return "other.sigmf-meta"


def facts(packets):
    return [(p.replica, p.slot, p.node, p.sequence, p.channel, p.payload) for p in packets]


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(recorded, suffix):
    path, heard = recorded
    sigmffile.fromfile(path).archive(f"packed{suffix}")
    assert facts(decode(f"packed{suffix}")) == heard
    whole = Path(f"packed{suffix}").read_bytes()
    Path(f"cut{suffix}").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="cannot unpack"):
        decode(f"cut{suffix}")


def test_one_of_several_recordings_is_named(plain):
    metadata, samples, heard = plain
    store(metadata, bytes(samples.nbytes))
    with tarfile.open("both.sigmf", "w") as tar:
        for name in ("other.sigmf-data", "iq.sigmf-meta", "iq.sigmf-data", "other.sigmf-meta"):
            tar.add(name, f"{Path(name).stem}/{name}")
    with pytest.raises(InputError, match=r"2 recordings; name one, like both.sigmf/iq/iq.sigmf-meta"):
        decode("both.sigmf")
    assert facts(decode("both.sigmf/iq/iq.sigmf-meta")) == facts(decode("both.sigmf/iq")) == heard
    assert decode("both.sigmf/other") == []


def test_a_collection_of_one(recorded):
    sigmffile.SigMFCollection(["iq.sigmf-meta"]).tofile("all")
    assert facts(decode("all.sigmf-collection")) == recorded[1]


def test_headers_and_a_trailer_are_skipped(plain):
    metadata, samples, heard = plain
    split = metadata["annotations"][5]["core:sample_start"] + 100  # within a packet
    metadata["captures"] = [
        {"core:sample_start": 0, "core:header_bytes": 7},
        {"core:sample_start": split, "core:header_bytes": 1001},
    ]
    content = b"h" * 7 + samples[:split].tobytes() + b"h" * 1001 + samples[split:].tobytes() + b"end"
    digest = hashlib.sha512(content).hexdigest()
    path = store(metadata, content, "other.dat", dataset="other.dat", trailing_bytes=3, sha512=digest)
    assert facts(decode(path)) == facts(decode("other.dat")) == heard


def test_the_second_part_of_a_split_recording(plain):
    metadata, samples, heard = plain
    slot_samples = metadata["global"]["testbed:slot_samples"]
    offset = 20 * slot_samples - 123
    metadata["annotations"] = [a for a in metadata["annotations"] if a["core:sample_start"] >= offset]
    metadata["captures"][0]["core:sample_start"] = offset
    path = store(metadata, samples[offset:].tobytes(), offset=offset)
    assert facts(decode(path)) == [packet for packet in heard if packet[1] >= 10]


def test_interleaved_streams(plain):
    metadata, samples, heard = plain
    path = store(metadata, np.hstack([0 * samples, samples]).tobytes(), num_channels=2)
    assert facts(decode(path, stream=1)) == heard
    with pytest.warns(UserWarning, match="reading stream 0"):
        assert decode(path) == []
    with pytest.raises(InputError, match="no stream 2"):
        decode(path, stream=2)


def test_a_datatype_without_a_byte_order(plain):
    metadata, samples, heard = plain
    assert facts(decode(store(metadata, samples.tobytes(), datatype="ci16"))) == heard


@pytest.mark.parametrize(
    ("name", "dtype", "zero", "flags"),
    [("a.cfile", "<f4", 0, []), ("a.cu8", "u1", 127.5, []), ("a.bin", ">i2", 0, ["--datatype", "ci16_be"])],
)
def test_raw_files(plain, cli, name, dtype, zero, flags):
    _, samples, heard = plain
    (samples * (120 / np.abs(samples).max()) + zero).round().astype(dtype).tofile(name)
    done = cli("decode", name, *flags, "--channels", 2, "--set", "modem.payload_bytes=5", "--json")
    found = [(p["node"], p["sequence"], p["payload"]) for p in json.loads(done.stdout)["packets"]]
    assert sorted(found) == sorted((node, sequence, data.hex()) for _, _, node, sequence, _, data in heard)


def test_a_raw_file_of_unknown_type_asks_for_it():
    Path("a.bin").write_bytes(bytes(80))
    with pytest.raises(InputError, match="--datatype"):
        decode("a.bin")


def test_a_run_without_samples_names_the_flag():
    run = testbed.run("tdma-aloha", radio="model", slots=10, theory=False)
    with pytest.raises(InputError, match="--record-iq"):
        decode(run.path)


def test_the_advice_for_an_interferer_of_unknown_type_works():
    def load(file):
        return testbed.load_scenario("tdma-aloha", {"radio.interferer": {"file": file}})

    np.ones(100, np.complex64).tofile("noise.dat")
    with pytest.raises(InputError, match="Rename it to end in") as refusal:
        load("noise.dat")
    renamed = Path("noise.dat").rename("noise" + re.search(r"end in (\S+)", str(refusal.value))[1])
    assert load(str(renamed)).radio.interferer.file == renamed.resolve()


@pytest.mark.parametrize("empty", ["", None])
def test_empty_fields_count_as_absent(plain, empty):
    metadata, samples, heard = plain
    path = store(metadata, samples.tobytes(), sha512=empty, dataset=empty, offset=empty)
    assert facts(decode(path)) == heard


def contents(packets):
    return sorted(fact[2:] for fact in packets)


@pytest.mark.parametrize("kind", ["int16", "uint8", "float32", "int24"])
def test_wav_files(plain, kind):
    _, samples, heard = plain
    if kind == "int24":
        with wave.open("a.wav", "wb") as file:
            file.setparams((2, 3, 10**6, 0, "NONE", ""))
            file.writeframes(samples.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    else:
        scaled = samples * (120 / np.abs(samples).max()) + 128 * (kind == "uint8")
        wavfile.write("a.wav", 10**6, scaled.round().astype(kind))
    found = decode("a.wav", {"payload_bytes": 5}, channels=2)
    assert contents(facts(found)) == contents(heard)
    assert min(p.start for p in found) == pytest.approx(min(p.start for p in decode("iq")), abs=0.5)


def test_a_wav_file_that_holds_no_iq_is_refused():
    wavfile.write("mono.wav", 8000, np.ones(100, np.int16))
    Path("cut.wav").write_bytes(Path("mono.wav").read_bytes()[:30])
    with pytest.raises(InputError, match="has 1 channel"):
        decode("mono.wav")
    with pytest.raises(InputError, match="as a WAV file"):
        decode("cut.wav")


def store_resampled(metadata, samples, rate_hz):
    iq = samples.astype(np.float32).view(np.complex64).ravel()
    content = resample(iq, round(len(iq) * rate_hz / 1e6)).astype(np.complex64).tobytes()
    return store(metadata, content, datatype="cf32_le", sample_rate=rate_hz)


@pytest.mark.parametrize("rate_hz", [2e6, 2.4e6])
def test_a_resampled_recording_gives_its_packets(plain, monkeypatch, rate_hz):
    metadata, samples, heard = plain
    monkeypatch.setattr(recording, "STREAM_BLOCK", 20_011)
    found = decode(store_resampled(metadata, samples, rate_hz))
    assert contents(facts(found)) == contents(heard)
    starts = [p.start * rate_hz / 1e6 for p in decode("iq")]
    assert sorted(p.start for p in found) == pytest.approx(sorted(starts), abs=1)


def test_without_the_modems_rate_the_files_rate_is_named(plain, cli):
    metadata, samples, heard = plain
    del metadata["global"]["testbed:modem_rate"]
    path = store_resampled(metadata, samples, 2e6)
    with pytest.warns(UserWarning, match="sample rate of 2 MS/s.*--modem-rate"):
        assert decode(path) == []
    assert cli("decode", path, "--modem-rate", "1MHz").stdout.endswith(f"\n{len(heard)} packets\n")
    with pytest.raises(InputError, match="factor of 100"):
        decode(path, modem_rate_hz=1)
