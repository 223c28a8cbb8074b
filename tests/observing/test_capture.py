import io
import os
import re
import shutil
import struct
import subprocess
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdlt import load_scenario
from bdlt.inspection.capture import Capture
from bdlt.inspection.listing import Listing
from bdlt.scenario.building import build_config
from bdlt.simulation.virtual import VirtualNetwork
from nodes.keys import write_key
from nodes.pcap import PcapWriter
from protocol.errors import InputError
from protocol.wire.datagram import Header, Kind, Wire
from tests.observing.helpers import ODD_NAME, command
from tests.support.processes import BDLT, PATIENCE, save
from tests.support.scenarios import G4, generated

SCENARIO = generated([48, 48], 1, (0.1, 0.2), {"relay_degrees": G4}, symbol_bits=64, pace=2000)
SCENARIO["sources"][1]["name"] = ODD_NAME
CONFIG = build_config(load_scenario(SCENARIO))
DATA = Header(Kind.DATA, sender=2, receiver=3, session=9)
NO_SPACE = Path("/dev/full")


def record(scenario, path):
    """Capture a whole run, and give the proxy's own counts of its links."""
    network = VirtualNetwork(load_scenario(scenario))
    network.start()
    with closing(PcapWriter(path, network.config)) as writer:
        network.machines["proxy"].tap = writer.tap
        network.run()
    return network.counters["proxy"]["links"]


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "run.pcap"
    return path, record(SCENARIO, path)


def listed(data, scenario=None):
    listing = Listing(Capture(io.BytesIO(data), "capture"), scenario)
    return list(listing), listing


def relay_packets(*numbers):
    """Each holds round 7 of source 0 and round 5 of source 1, of at most 4 members."""
    body = bytes(8) + bytes([7 * 2 + 0, 5 * 2 + 1, 0, 0])
    bodies = np.tile(np.frombuffer(body, np.uint8), (len(numbers), 1))
    return Wire().build(DATA, np.array(numbers), bodies)


def tcpdump_file(payloads, order="<"):
    """A classic pcap file of UDP over IPv6 over Ethernet, one packet a second."""
    data = struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)
    for second, payload in enumerate(payloads):
        udp = struct.pack(">4H", 7001, 7002, 8 + len(payload), 0) + payload
        frame = bytes(12) + struct.pack(">HIHBB32x", 0x86DD, 6 << 28, len(udp), 17, 64) + udp
        data += struct.pack(order + "4I", second, 0, len(frame), len(frame)) + frame
    return data


def test_inspect_marks_as_erased_what_the_proxy_counted(captured):
    path, links = captured
    done = command("inspect", path)
    rows = Counter(re.findall(r"^ +[\d.]+  (\S+) -> (\S+) +DATA +(ERASED)?", done.stdout, re.M))
    for link in links:
        assert rows[link["from"], link["to"], "ERASED"] == link["erased"]
        assert rows[link["from"], link["to"], ""] == link["delivered"]
    total = sum(link["offered"] + link["control_offered"] for link in links)
    erased = sum(link["erased"] + link["control_erased"] for link in links)
    assert (done.returncode, done.stderr) == (0, f"{total:,} datagrams, {erased:,} erased\n")
    assert f"{ODD_NAME} announces" in done.stdout
    assert re.search("destination -> r1 +GRANT .* HALT", done.stdout)


def test_a_relay_packet_names_its_members(tmp_path):
    with closing(PcapWriter(tmp_path / "one.pcap", CONFIG)) as writer:
        writer.tap(DATA, relay_packets(7, 8), np.array([True, False]))
        lines, _ = listed((tmp_path / "one.pcap").read_bytes())
    assert [" ".join(line.split()) for line in lines] == [
        f"0.000000 r1 -> destination DATA round 7 8 bytes = s1:7 + {ODD_NAME}:5",
        f"0.000000 r1 -> destination DATA ERASED round 8 8 bytes = s1:7 + {ODD_NAME}:5",
    ]


@pytest.mark.system
def test_tshark_opens_the_file_with_names_erasures_and_good_checksums(captured):
    if not shutil.which("tshark"):
        pytest.skip("needs the tshark package")
    path, links = captured
    fields = ["ip.src_host", "ip.dst_host", "frame.comment", "ip.checksum.status", "_ws.malformed"]
    words = ["tshark", "-r", path, "-N", "n", "-o", "ip.check_checksum:TRUE", "-T", "fields"]
    done = subprocess.run(
        words + [f"-e{field}" for field in fields],
        capture_output=True, text=True, timeout=PATIENCE, check=True,
    )  # fmt: skip
    expected = Counter()
    for link in links:
        erased = link["erased"] + link["control_erased"]
        route = f"{link['from']}\t{link['to']}"
        expected[f"{route}\terased\t1\t"] = erased
        expected[f"{route}\t\t1\t"] = link["offered"] + link["control_offered"] - erased
    assert Counter(done.stdout.splitlines()) == expected


def test_a_sealed_capture_shows_headers_until_the_scenario_gives_the_key(tmp_path):
    write_key(tmp_path / "key")
    scenario = SCENARIO | {"key_file": str(tmp_path / "key")}
    record(scenario, tmp_path / "sealed.pcap")
    closed = command("inspect", tmp_path / "sealed.pcap")
    path = save(scenario, tmp_path / "scenario.toml")
    opened = command("inspect", tmp_path / "sealed.pcap", "--scenario", path)
    assert (closed.returncode, opened.returncode) == (0, 0)
    assert closed.stdout.count("sealed,") == opened.stdout.count("\n") > 100
    assert "--scenario" in closed.stderr
    assert "s1 announces" in opened.stdout
    assert "sealed" not in opened.stdout + opened.stderr


@pytest.mark.parametrize("order", "<>")
def test_a_tcpdump_file_is_read_with_batches_split_and_strangers_skipped(order):
    damaged = relay_packets(4).copy()
    damaged[0, 30] ^= 1
    payloads = [relay_packets(1, 2, 3), b"GET / HTTP/1.1", damaged, relay_packets(5)]
    data = tcpdump_file(map(bytes, payloads), order)
    lines, listing = listed(data)
    assert [line.split()[6] for line in lines] == ["1", "2", "3", "5"]
    assert " ".join(lines[3].split()) == "3.000000 node2 -> node3 DATA packet 5 block 0 12 bytes"
    assert listing.counts["skipped"] == 2
    assert listed(data, load_scenario(SCENARIO))[0][3].endswith(f"s1:7 + {ODD_NAME}:5")


def test_a_cut_file_is_listed_as_far_as_it_goes(captured, tmp_path):
    data = captured[0].read_bytes()
    (tmp_path / "cut.pcap").write_bytes(data[:-5])
    done = command("inspect", tmp_path / "cut.pcap")
    assert (done.returncode, done.stdout.splitlines()) == (0, listed(data)[0][:-1])
    assert "is cut short after" in done.stderr


@given(end=st.integers(0, 3000), changes=st.dictionaries(st.integers(0, 2999), st.integers(0, 255)))
def test_a_damaged_file_gives_printable_lines_or_a_clear_error(captured, end, changes):
    data = bytearray(captured[0].read_bytes()[:3000])
    for place, value in changes.items():
        data[place] = value
    for damaged in (data, data[:end]):
        with suppress(InputError):
            assert not re.search(r"[\x00-\x1f]", "".join(listed(bytes(damaged))[0]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"seed = 7\n", "is not a pcap or pcapng file"),
        (tcpdump_file([b"some other protocol"]), "holds no datagram of bdlt"),
    ],
    ids=["missing", "text", "foreign"],
)
def test_a_file_with_nothing_of_ours_is_bad_input(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    done = command("inspect", tmp_path / "file")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


def test_inspect_ends_quietly_when_its_reader_has_gone(captured):
    reading, writing = os.pipe()
    os.close(reading)
    words = [*BDLT, "inspect", captured[0]]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, timeout=PATIENCE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_capture_replaces_a_capture_and_no_other_file(tmp_path):
    path = tmp_path / "new" / "run.pcap"
    for _ in range(2):
        PcapWriter(path, CONFIG).close()
    assert listed(path.read_bytes())[0] == []
    path.write_text("a year of measurements")
    with pytest.raises(InputError, match="exists and is not a capture"):
        PcapWriter(path, CONFIG)
    assert path.read_text() == "a year of measurements"


def test_a_path_that_cannot_be_written_is_bad_input(tmp_path):
    for path, cause in ((tmp_path, "Is a directory"), (NO_SPACE, "No space left")):
        with pytest.raises(InputError, match=f"cannot write the capture .*{cause}"):
            PcapWriter(path, CONFIG)


def test_a_write_that_fails_later_is_one_warning(tmp_path, capsys):
    os.mkfifo(tmp_path / "pipe")
    reading = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with closing(PcapWriter(tmp_path / "pipe", CONFIG)) as writer:
        os.close(reading)
        for number in (1, 2):
            writer.tap(DATA, relay_packets(number), np.array([True]))
    assert capsys.readouterr().err.count("Broken pipe; it ends here, and the run goes on") == 1
