import asyncio
import http.client
import re
import socket
import threading
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from nodes.addresses import HostPort
from nodes.metrics import serve
from protocol.errors import RunError
from protocol.links.link import LinkCounters
from tests.observing.helpers import ODD_NAME, command
from tests.support.processes import PATIENCE
from tests.support.scenarios import G4, generated


def free_places(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    places = [HostPort(*listener.getsockname()) for listener in listeners]
    for listener in listeners:
        listener.close()
    return places


async def scrape(place):
    """Each sample's value, by its name and then its labels' values in the labels' order."""

    def get():
        connection = http.client.HTTPConnection(*place, timeout=PATIENCE)
        try:
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()
        finally:
            connection.close()

    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(await asyncio.to_thread(get))
        for sample in family.samples
    }


async def test_counters_are_read_on_the_loop_at_each_scrape_and_names_stay_text():
    (place,), threads = free_places(1), []

    def counters():
        threads.append(threading.current_thread())
        return {"sent": {ODD_NAME: 10 * len(threads)}, "drops": {"bad_checksum": 2}}

    stop = serve(place, "r1", counters)
    with socket.create_connection(place):  # A client that says nothing holds nobody up.
        first, second = await scrape(place), await scrape(place)
        stop()
    assert first == {
        ("bdlt_packets_sent_total", "r1", ODD_NAME): 10,
        ("bdlt_datagrams_refused_total", "r1", "bad_checksum"): 2,
    }
    assert second["bdlt_packets_sent_total", "r1", ODD_NAME] == 20
    assert threads == [threading.current_thread()] * 2


async def test_a_port_in_use_is_named_and_is_free_again_after_the_stop():
    (place,) = free_places(1)
    stop = serve(place, "r1", dict)
    assert await scrape(place) == {}
    with pytest.raises(RunError, match=f"r2 cannot serve metrics on {place}: Address already in"):
        serve(place, "r2", dict)
    stop()
    serve(place, "r2", dict)()


async def test_every_daemon_of_a_real_run_serves_metrics_and_the_proxy_captures(network, tmp_path):
    scenario = generated([4000], 1, (0.1, 0.2), {"relay_degrees": G4}, symbol_bits=64, pace=100)
    scenario |= {"destination": {}, "proxy": {}}
    tables = [*scenario["sources"], *scenario["relays"], scenario["destination"], scenario["proxy"]]
    places = free_places(4)
    for table, place in zip(tables, places, strict=True):
        table["metrics"] = place.port
    running = await network(scenario, pcap=tmp_path / "run.pcap")
    await running.wait_until(lambda progress: progress["received"] >= 50)
    seen = {key: value for place in places for key, value in (await scrape(place)).items()}
    running.stop("the test has seen enough")
    result = await running.result()

    assert seen["bdlt_packets_sent_total", "s1", "r1"] >= 50
    assert seen["bdlt_packets_received_total", "r1", "s1"] >= 50
    assert seen["bdlt_source_symbols", "destination", "s1"] == 4000
    assert seen["bdlt_source_complete", "destination", "s1"] == 0
    assert seen["bdlt_link_configured_loss_ratio", "r1", "proxy", "destination"] == 0.2
    erased = sum(link["erased"] for link in result["links"])
    assert 0 < seen["bdlt_link_erased_total", "r1", "proxy", "destination"] <= erased
    assert command("inspect", tmp_path / "run.pcap").stdout.count("DATA    ERASED") == erased


async def test_the_manual_lists_exactly_the_metrics_that_are_served():
    link = dict.fromkeys([*vars(LinkCounters()), "configured_loss"], 0) | {"from": "a", "to": "b"}
    progress = dict.fromkeys(["seconds", "reception_overhead", "goodput"], 0) | {"silent": []}
    progress["sources"] = {"a": {"symbols": 1, "recovered": 0, "complete": False}}
    counters = {key: {"x": 1} for key in ("sent", "received", "drops", "send_errors")}
    counters |= {"socket_drops": 0, "cpu_seconds": 0, "links": [link], "progress": progress}
    (place,) = free_places(1)
    stop = serve(place, "n", lambda: counters)
    served = {name for name, *_ in await scrape(place)}
    stop()
    manual = (Path(__file__).parents[2] / "docs" / "observing.md").read_text(encoding="utf-8")
    assert served == set(re.findall(r"^\| `(bdlt_\w+)`", manual, re.M))
