"""Control messages must not crowd out the data, however many links there are."""

from protocol.wire.datagram import NETWORK_HEADERS, Kind
from tests.support.virtual import BLOCKS, FRESH, Network, Recording, kind_of


def waiting_for_one_source(sources, relays):
    """A network in which all have joined but the last source, so that every link is idle."""
    network = Network.of([100] * sources, relays, loss=(0, 0), code=FRESH, timeout=60, direct=True)
    network.start(*(n for n in network.config.names[:-1] if n != f"s{sources}"))
    return network.wait(2)


def control_sent(network, sender, receiver, seconds):
    recording = Recording(network)
    network.wait(seconds)
    return [h.datagrams for h in recording.hops if (h.sender, h.receiver) == (sender, receiver)]


def test_idle_senders_use_no_more_than_the_docs_say():
    network = waiting_for_one_source(2, 1)
    for sender, receiver, most in (("s1", "r1", 2_000), ("r1", "destination", 10_000)):
        sent = control_sent(network, sender, receiver, 5)
        assert 0 < 8 * sum(one.size + NETWORK_HEADERS for one in sent) / 5 < most


def test_the_links_of_a_large_network_rest_and_are_not_taken_for_dead():
    network = waiting_for_one_source(32, 4)
    recording = Recording(network)
    network.wait(8)
    assert len(recording.hops) / 8 < 3 * 32 * 4
    assert not network.notices
    network.start("s32")
    network.finish().assert_success()


def test_a_source_that_has_acknowledged_its_halt_leaves_while_the_others_go_on():
    slow = [{"from": "s2", "to": "r1", "rate": "100kbit"}]
    network = Network.of([10, 2000], 1, loss=(0, 0), code=BLOCKS, links=slow)
    network.run_until(lambda: "s1" in network.outcomes)
    grants = control_sent(network, "r1", "proxy", 1)
    addressed = {int.from_bytes(one[0, 7:9]) for one in grants if kind_of(one) == Kind.GRANT}
    assert addressed == {network.config.names.index("s2")}
    network.finish().assert_success()
