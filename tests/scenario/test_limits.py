"""The stated limits, and the size of datagrams."""

import re
import socket

import pytest

import bdlt
from bdlt.scenario.checks import warnings_for
from bdlt.simulation.single import simulate_statistics
from bdlt.simulation.virtual import VirtualNetwork
from nodes.keys import write_key
from protocol.code.rules import RULES
from protocol.limits import MAX_NUMBER
from tests.scenario.helpers import refusal
from tests.support.scenarios import generated
from tests.support.virtual import start_numbers_at

MTU_PAYLOAD = 1280 - 40 - 8


@pytest.fixture(params=["plain", "sealed"])
def key(request, tmp_path):
    write_key(tmp_path / "key")
    return {"key_file": tmp_path / "key"} if request.param == "sealed" else {}


def largest_datagram(scenario):
    """Members take the most room late in a very long run, and with five sources or more."""
    sizes = []

    class Measured(VirtualNetwork):
        def deliver(self, name, datagrams, origin):
            sizes.append(datagrams.shape[1])
            super().deliver(name, datagrams, origin)

    network = Measured(scenario)
    network.start()
    start_numbers_at(network, MAX_NUMBER - 10**5)
    network.run()
    assert network.summary["complete"]
    return max(sizes)


@pytest.mark.parametrize("code", [{}, {"buffer": 256}, {"combining": "fresh"}], ids=str)
def test_default_datagrams_fit_a_1280_byte_mtu(tmp_path, key, code):
    paths = [tmp_path / f"{number:0255}" for number in range(12)]  # The longest announcements.
    for path in paths:
        path.write_bytes(bytes(2000))
    scenario = bdlt.load_scenario({"sources": [{"file": p} for p in paths], "code": code} | key)
    assert 1024 < largest_datagram(scenario) <= MTU_PAYLOAD


@pytest.mark.parametrize("rule", [*RULES, "fresh"])
def test_no_rule_warns_by_default(key, rule):
    sizes = [1] * (2 if rule == "soliton-like" else 40)
    assert warnings_for(bdlt.load_scenario(generated(sizes, code={"combining": rule}) | key)) == []


def test_the_warning_gives_the_largest_symbol_that_fits_the_mtu(key):
    def with_bits(bits):
        return bdlt.load_scenario(generated([5] * 5, symbol_bits=bits) | key)

    [warning] = warnings_for(with_bits(16000))
    most = int(re.search(r"1280-byte MTU.*; (\d+) is the most", warning)[1])
    assert largest_datagram(with_bits(most)) == MTU_PAYLOAD
    assert not warnings_for(with_bits(most))
    assert warnings_for(with_bits(most + 1))


def test_the_error_gives_the_largest_symbol_that_can_be_sent(key):
    scenario = generated([5] * 5) | key
    message = refusal(scenario, {"symbol_bits": 10**6})
    most = int(re.search(r"symbol_bits: .* the largest is (\d+)", message)[1])
    assert f"the largest is {most}" in refusal(scenario, {"symbol_bits": most + 1})
    size = largest_datagram(bdlt.load_scenario(scenario, {"symbol_bits": most}))
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.sendto(bytes(size), own.getsockname())
        with pytest.raises(OSError, match="too long"):
            own.sendto(bytes(size + 1), own.getsockname())


@pytest.mark.parametrize(
    ("key_name", "most", "make"),
    [
        ("sources", 512, lambda n: generated([1] * n)),
        ("relays", 64, lambda n: generated([1], relays=n)),
        ("windows", 64, lambda n: generated([1], windows=[{"sources": ["s1"]}] * n)),
        ("code.buffer", 256, lambda n: generated([1], code={"buffer": n})),
        ("code.relay_degrees", 64, lambda n: generated([1], code={"relay_degrees": {n: 1}})),
        ("code.source_degrees", 65535, lambda n: generated([1], code={"source_degrees": {n: 1}})),
    ],
)
def test_a_limit_is_reachable_and_one_past_it_is_refused_with_the_limit(key_name, most, make):
    bdlt.load_scenario(make(most))
    assert re.match(rf"scenario: {key_name}: .*\b{most}\b", refusal(make(most + 1)))


def test_more_than_one_decoder_holds_is_refused_before_any_work():
    with pytest.raises(bdlt.InputError, match=r'sources: .* set code.combining = "fresh"'):
        simulate_statistics(bdlt.load_scenario(generated([10**12])))
    code = {"combining": "fresh", "block_symbols": 2**20}
    assert "the most is 524288" in refusal(generated([1] * 4, code=code))


def test_a_huge_file_given_as_the_scenario_is_refused(tmp_path):
    with (tmp_path / "disk.img").open("wb") as file:
        file.truncate(2**36)
    assert "is it the right file?" in refusal(tmp_path / "disk.img")
