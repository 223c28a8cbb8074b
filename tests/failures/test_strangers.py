"""Real processes among datagrams that are not theirs, and the key that keeps those out."""

import base64
import itertools
import random
import socket
import time
from contextlib import suppress

import psutil

from bdlt.inspection.capture import Capture
from bdlt.report import write_report
from tests.failures.helpers import KIB, files, listening
from tests.support.processes import bdlt, read_result
from tests.support.scenarios import assert_delivered, generated

MOST_VOLLEYS = 3000


def captured(path):
    with path.open("rb") as file:
        return [packet.payload for packet in Capture(file, path.name)]


def place_of(daemons, name):
    scenario = daemons.scenario
    named = {table["name"]: table for table in scenario["sources"] + scenario["relays"]}
    host, _, port = (named.get(name) or scenario[name])["address"].partition(":")
    return host, int(port)


def garbage(generator, genuine):
    """Noise of any size, and real datagrams that are cut short or have a bit flipped."""
    datagram = bytearray(generator.choice(genuine))
    cut = datagram[: generator.randrange(len(datagram))]
    datagram[generator.randrange(len(datagram))] ^= 1 << generator.randrange(8)
    size = generator.choice([0, 1, 40, 1100, 9000, 65507])
    return [generator.randbytes(size), bytes(cut), bytes(datagram)]


def test_neither_garbage_nor_an_earlier_run_on_the_same_ports_disturbs_a_run(tmp_path, daemons):
    """The runs differ only in their file's content, and have no run id to tell them apart."""
    scenario, sent = files(tmp_path, [200 * KIB], "overwrite"), tmp_path / "in/s1.bin"
    daemons.plan(scenario)
    daemons.start("proxy", options=["--pcap", tmp_path / "earlier.pcap"])
    daemons.start("s1", "r1", "destination")
    assert set(daemons.wait().values()) == {0}
    earlier, clean = captured(tmp_path / "earlier.pcap"), read_result(daemons.out)
    daemons.out.rename(tmp_path / "earlier")
    sent.write_bytes(sent.read_bytes()[::-1])

    generator, replay = random.Random(1), itertools.cycle(earlier)
    ending = itertools.cycle(earlier[-40:])  # The halt and its answers.

    def volley(names):
        datagrams = [*itertools.islice(replay, 4), next(ending), *garbage(generator, earlier)]
        for name in names:
            for datagram in datagrams if daemons.processes[name].poll() is None else ():
                stranger.sendto(datagram, place_of(daemons, name))
        time.sleep(0.01)

    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        waiting = ["proxy", "r1", "destination"]
        daemons.start(*waiting)
        listening(daemons, *waiting)
        for _ in range(min(200, len(earlier) // 4)):  # The earlier run gets in first.
            volley(waiting)
        with socket.create_connection(place_of(daemons, "proxy")) as control, suppress(OSError):
            control.sendall(generator.randbytes(200_000))
        daemons.start("s1", options=["--set", "sources.s1.rate=2Mbit"])
        listening(daemons, "s1")
        for _ in range(MOST_VOLLEYS):
            if (daemons.out / "result.json").exists():
                break
            volley(daemons.roles)

    assert set(daemons.wait().values()) == {0}
    assert_delivered(scenario, daemons.out)
    result = read_result(daemons.out)
    assert result["unplanned_loss"] or result["trace"] == clean["trace"]
    for name in daemons.roles:
        assert result["nodes"][name]["drops"].keys() >= {"bad_checksum", "not_msgpack"}, name
    for name in waiting:
        assert result["nodes"][name]["drops"]["unknown_session"], name


async def test_a_keyed_run_shows_neither_its_key_nor_its_data(tmp_path, network, capfd, caplog):
    made = bdlt("keygen", tmp_path / "net.key")
    key = bytes.fromhex((tmp_path / "net.key").read_text())
    scenario = files(tmp_path, [0], "fresh", loss=(0.05, 0.1), key_file=tmp_path / "net.key")
    scenario["relays"][0]["listen"] = "0.0.0.0:0"
    (tmp_path / "in/s1.bin").write_bytes(b"for your eyes only " * 5000)
    running = await network(scenario, pcap=tmp_path / "out/links.pcap")
    processes = [psutil.Process(pid) for pid in running.pids.values()]
    told = [f"{process.cmdline()} {process.environ()}" for process in processes]
    told.append((running.out / "running.json").read_text())
    assert (await running.result())["complete"]
    write_report([running.out])

    assert_delivered(scenario, running.out)
    told += [made.stdout, made.stderr, *capfd.readouterr(), caplog.text]
    written = [path.read_bytes() for path in running.out.iterdir() if path.is_file()]
    everything = b"".join(written) + "".join(told).encode()
    for form in (key, key.hex().encode(), key.hex().upper().encode(), base64.b64encode(key)):
        assert form[:16] not in everything
    wire = b"".join(captured(running.out / "links.pcap"))
    assert len(wire) > 95_000
    assert b"your eyes" not in wire and b"s1.bin" not in wire
    assert "beyond loopback" not in caplog.text


def test_a_node_that_listens_beyond_loopback_without_a_key_warns(daemons):
    daemons.plan(generated([10]))
    daemons.start("proxy", options=["--set", "proxy.listen=0.0.0.0:0"])
    listening(daemons, "proxy")
    [warning] = [line for line in daemons.log("proxy").splitlines() if "warning" in line]
    assert "proxy listens beyond loopback" in warning and "without a key" in warning
    assert "bdlt keygen" in warning
