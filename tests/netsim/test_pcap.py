"""Captures for Wireshark, read by a parser of their own, and by tshark where it is installed."""

import json
import shutil
import struct
import subprocess
from typing import NamedTuple

import pytest

import netsim
from netsim.errors import InputError
from netsim.pcap import frame_check_sequence
from tests.support import command, flags

NETWORK = {"network": {"layout": "random", "unknowns": 3, "radius": 150}, "stop": {"rounds": 2}}
RADIO = {"link.phy": "ieee802154", "link.mac": "csma", "schedule.period": 1.0, "protocol.name": "admm"}
CASES = {
    "csma": {"link.loss": 0.2},
    "tdma": {"link.mac": "tdma", "clock.drift": 20},
    "lpl": {"link.mac": "lpl", "protocol.name": "ppb", "stop.rounds": 1},
    "token": {"link.mac": "token"},
    "ranging": {"link.phy": "uwb", "ranging.method": "symmetric"},
    "fragments": {"protocol.name": "gbp", "radio.largest_frame": 40, "network.start_error": 5},
}


class Parsed(NamedTuple):
    time: float
    size: int
    is_ack: bool
    wants_ack: bool
    sequence: int
    destination: int | None
    source: int | None


def crc(data):
    """Bit by bit, as the standard describes it."""
    remainder = 0
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ (0x8408 if remainder & 1 else 0)
    return remainder


def parsed(path):
    data = path.read_bytes()
    assert data[:4] == bytes.fromhex("4d3cb2a1")
    assert data[20] == 195
    frames = []
    offset = 24
    while offset < len(data):
        seconds, nanoseconds, kept, size = struct.unpack_from("<4I", data, offset)
        frame = data[offset + 16 : offset + 16 + kept]
        offset += 16 + kept
        assert len(frame) == size
        assert crc(frame) == 0
        is_ack = frame[0] & 7 == 2
        addresses = (None, None) if is_ack else struct.unpack_from("<HH", frame, 5)
        frames.append(Parsed(seconds + 1e-9 * nanoseconds, size, is_ack, bool(frame[0] & 32), frame[2], *addresses))
    return frames


@pytest.fixture(scope="module", params=CASES)
def captured(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("capture")
    result = netsim.run(NETWORK, RADIO | CASES[request.param], pcap=folder / "air.pcap", trace=folder / "trace.json")
    return result, folder


def test_the_check_sequence_is_that_of_the_standards_example():
    assert frame_check_sequence(bytes.fromhex("02006a")) == bytes.fromhex("e479")


@pytest.mark.slow
def test_a_capture_holds_the_frames_that_were_counted(captured):
    result, folder = captured
    frames = parsed(folder / "air.pcap")
    assert len(frames) == result.total.frames > 0
    assert sum(frame.size for frame in frames) == result.total.bytes
    traced = [event for event in json.loads((folder / "trace.json").read_text())["traceEvents"] if event["ph"] == "X"]
    awaiting = set()
    for frame, event in zip(frames, traced, strict=True):
        node = event["tid"] - 1
        assert frame.time == pytest.approx(1e-6 * event["ts"], abs=2e-9)
        assert frame.is_ack == (event["name"] == "ack")
        if frame.is_ack:
            assert (node, frame.sequence) in awaiting
        else:
            assert frame.source == node
        if frame.wants_ack:
            awaiting.add((frame.destination, frame.sequence))
        if event["name"] == "broadcast":
            assert frame.destination == 0xFFFF


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("tshark") is None, reason="no tshark on PATH")
def test_tshark_reads_every_frame_and_finds_none_malformed(captured):
    result, folder = captured
    fields = ["-e", "wpan.fcs_ok", "-e", "_ws.malformed", "-e", "_ws.expert"]
    arguments = ["tshark", "-n", "-r", folder / "air.pcap", "-T", "fields", *fields]
    lines = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) == result.total.frames
    assert {line.strip() for line in lines} <= {"1", "True"}


@pytest.mark.parametrize(
    ("overrides", "words"), [({}, "link.phy is ideal"), (RADIO | {"protocol.name": "mds-map"}, "is centralized")]
)
def test_a_run_without_radio_frames_is_refused(overrides, words, tmp_path):
    with pytest.raises(InputError, match=words):
        netsim.run(NETWORK, overrides, pcap=tmp_path / "air.pcap")
    assert not list(tmp_path.iterdir())


def test_a_capture_replaces_no_input_and_no_trace(tmp_path):
    scenario = tmp_path / "site.toml"
    scenario.write_text('[network]\nlayout = "random"\nunknowns = 3\n')
    with pytest.raises(InputError, match="is an input"):
        netsim.run(scenario, RADIO, pcap=scenario)
    with pytest.raises(InputError, match="both the trace and the capture"):
        netsim.run(scenario, RADIO, pcap=tmp_path / "air", trace=tmp_path / "air")


def test_the_command_replaces_a_file_only_with_force(tmp_path):
    path = tmp_path / "air.pcap"
    path.write_text("mine")
    arguments = ["run", "first-run", *flags(RADIO | {"stop.rounds": 1}), "--pcap", path]
    assert "--force" in command(*arguments).err
    assert "one of the run's results" in command(*arguments[:-1], tmp_path / "result.json", "--out", tmp_path).err
    assert path.read_text() == "mine"
    assert not command(*arguments, "--force").status
    assert parsed(path)
