"""Real daemons find each other by name, over IPv4 and IPv6, behind a forwarder, and on the move."""

import re
import selectors
import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest

from tests.deploy.helpers import need, run
from tests.support import processes
from tests.support.processes import free_ports, read_result, save, wait_for
from tests.support.scenarios import assert_delivered, of_files


@pytest.fixture
def names(tmp_path, monkeypatch):
    """A hosts file that is all that this test's daemons know, so no question leaves the machine."""
    need("unshare", "mount")
    if run("unshare", "--mount", "true", check=False).returncode:
        pytest.skip("needs mount namespaces")
    hosts, switch = tmp_path / "hosts", tmp_path / "nsswitch.conf"
    hosts.write_text("")
    switch.write_text("hosts: files\n")
    script = 'mount -B "$0" /etc/hosts; mount -B "$1" /etc/nsswitch.conf; shift; exec "$@"'
    wrapper = ["unshare", "--mount", "sh", "-ec", script]
    monkeypatch.setattr(processes, "BDLT", [*wrapper, hosts, switch, *processes.BDLT])
    return hosts


@pytest.fixture
def ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")


def around_relay(daemons, relay, size=20_000, ends=None, **keys):
    """A network with no proxy, in which only the relay can be dialled."""
    scenario = of_files(daemons.folder, [size], code={"relay_degrees": {1: 1.0}}, **keys)
    daemons.plan(scenario, proxy=False)
    scenario["relays"][0] |= relay
    scenario["sources"][0] |= ends or {}
    scenario["destination"] = ends or {}
    save(scenario, daemons.path)
    return scenario


def assert_ends_well(daemons, scenario):
    assert set(daemons.wait().values()) == {0}, [daemons.log(name) for name in daemons.processes]
    assert_delivered(scenario, daemons.out)


def wait_until_listening(daemons, *names):
    wait_for(lambda: all("listening" in daemons.log(name) for name in names))


def wait_until_receiving(daemons):
    wait_for(lambda: re.search(r'"received": [1-9]', daemons.log("destination")), "data")


@contextmanager
def forwarding(target):
    """A router's forwarded port: it gives its own address, and each client a socket of its own."""
    with ExitStack() as stack:
        selector, done = stack.enter_context(selectors.DefaultSelector()), threading.Event()

        def opened(client):
            sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sock.bind(("127.0.0.1", 0))
            selector.register(sock, selectors.EVENT_READ, client)
            return sock

        def forward():
            inner = {}
            while not done.is_set():
                for key, _ in selector.select(0.05):
                    data, origin = key.fileobj.recvfrom(2**16)
                    if key.fileobj is not outer:
                        outer.sendto(data, key.data)
                        continue
                    if origin not in inner:
                        inner[origin] = opened(origin)
                    inner[origin].sendto(data, target)

        outer, thread = opened(None), threading.Thread(target=forward)
        thread.start()
        try:
            yield "{}:{}".format(*outer.getsockname())
        finally:
            done.set()
            thread.join()


def test_with_no_proxy_nodes_talk_directly_and_collect_merges_their_counters(daemons):
    scenario = of_files(daemons.folder, [20_000, 9_000], loss=(0.5, 0.5))
    daemons.plan(scenario, proxy=False)
    daemons.start()
    assert_ends_well(daemons, scenario)
    assert list(read_result(daemons.out)["nodes"]) == ["destination"]

    (daemons.out / "nodes" / "s2.json").unlink()
    done = processes.bdlt("collect", daemons.out)
    assert done.returncode == 0
    assert "no counters of this run from s2" in done.stderr
    result = read_result(daemons.out)
    assert list(result["nodes"]) == ["s1", "r1", "destination"]
    assert [link["erased"] for link in result["links"]] == [0, 0, 0]
    assert (daemons.out / "report.html").is_file()


@pytest.mark.system
def test_a_relay_on_every_address_joins_an_ipv6_source_to_an_ipv4_destination(daemons, ipv6):
    [port] = free_ports(1)
    scenario = around_relay(daemons, {"address": f"127.0.0.1:{port}", "listen": f":{port}"})
    daemons.start("r1")
    daemons.start("destination", options=["--set", "destination.listen=127.0.0.1:0"])
    daemons.start("s1", options=["--set", f"relays.r1.address=[::1]:{port}"])
    assert_ends_well(daemons, scenario)
    assert "listening on [::1]:" in daemons.log("s1")


@pytest.mark.system
def test_every_node_reaches_a_proxy_over_ipv6(daemons, ipv6):
    scenario = of_files(daemons.folder, [20_000], loss=(0.1, 0.1))
    tables = [*scenario["sources"], *scenario["relays"]]
    tables += [scenario.setdefault(name, {}) for name in ("destination", "proxy")]
    for table, port in zip(tables, free_ports(4), strict=True):
        table["address"] = f"[::1]:{port}"
    daemons.plan(scenario)
    daemons.start()
    assert_ends_well(daemons, scenario)


def test_a_node_listens_at_one_address_and_is_reached_at_another(daemons):
    [port] = free_ports(1)
    with forwarding(("127.0.0.2", port)) as outside:
        scenario = around_relay(daemons, {"address": outside, "listen": f"127.0.0.2:{port}"})
        daemons.start()
        assert_ends_well(daemons, scenario)


@pytest.mark.system
def test_a_name_is_retried_until_it_resolves_and_each_of_its_addresses_is_tried(daemons, names):
    [port] = free_ports(1)
    relay = {"address": f"relay.test:{port}", "listen": f"127.0.0.3:{port}"}
    scenario = around_relay(daemons, relay, ends={"listen": "127.0.0.1:0"})
    daemons.start()
    wait_until_listening(daemons, "s1", "r1")
    wait_for(lambda: '"progress"' in daemons.log("destination"))
    names.write_text("::1 relay.test\n127.0.0.2 relay.test\n127.0.0.3 relay.test\n")
    assert_ends_well(daemons, scenario)


@pytest.mark.system
@pytest.mark.parametrize(
    ("host", "cause"),
    [("relay.test", "cannot resolve relay.test"), ("[::1]", "over IPv6 from an IPv4 address")],
)
def test_a_peer_that_cannot_be_dialled_is_named_at_the_deadline(daemons, names, host, cause):
    relay = {"address": f"{host}:{free_ports(1)[0]}"}
    around_relay(daemons, relay, ends={"listen": "127.0.0.1:0"}, stop={"timeout": 0.5})
    daemons.start("s1")
    assert daemons.wait() == {"s1": 1}
    assert cause in daemons.log("s1")
    assert "r1" in daemons.log("s1")


@pytest.mark.system
def test_peers_follow_a_relay_whose_name_has_a_new_address_after_a_restart(daemons, names):
    [port] = free_ports(1)
    names.write_text("127.0.0.2 relay.test\n")
    relay = {"address": f"relay.test:{port}", "listen": f"127.0.0.2:{port}"}
    scenario = around_relay(daemons, relay, 300_000, ends={"listen": "127.0.0.1:0"})
    daemons.start("s1", "destination")
    daemons.start("r1", options=["--set", "relays.r1.rate=50kbit"])
    wait_until_receiving(daemons)
    daemons.kill("r1")
    names.write_text("127.0.0.3 relay.test\n")
    daemons.start("r1", options=["--set", f"relays.r1.listen=127.0.0.3:{port}"])
    assert_ends_well(daemons, scenario)


def test_a_relay_follows_a_source_that_comes_back_at_another_address(daemons):
    scenario = of_files(daemons.folder, [300_000])
    daemons.plan(scenario, proxy=False)
    daemons.start("r1", "destination")
    daemons.start("s1", options=["--set", "sources.s1.rate=50kbit"])
    wait_until_receiving(daemons)
    daemons.kill("s1")
    daemons.start("s1", options=["--set", "sources.s1.listen=127.0.0.4:0"])
    assert_ends_well(daemons, scenario)
