"""A daemon's counters as Prometheus metrics over HTTP. docs/observing.md lists them."""

import asyncio
import socket
import socketserver
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nodes.addresses import HostPort
from protocol.errors import RunError

Counters = Mapping[str, Any]

_PATIENCE = 10.0
"""Seconds that a scrape waits for the daemon, and the daemon for a scraper's request."""

_PLAIN = {
    "socket_drops": ("socket_drops_total", "Datagrams that the kernel dropped at this socket."),
    "cpu_seconds": ("cpu_seconds_total", "CPU time of this process."),
}
_LABELLED = {
    "sent": ("packets_sent_total", "peer", "Data packets sent."),
    "received": ("packets_received_total", "peer", "Data packets received."),
    "drops": ("datagrams_refused_total", "reason", "Datagrams that this node refused."),
    "send_errors": ("send_errors_total", "reason", "Sends that the system refused."),
}
_LINK = {
    "offered": ("link_offered_total", "Data packets that entered the link."),
    "erased": ("link_erased_total", "Data packets that the loss model erased."),
    "blacked_out": ("link_blacked_out_total", "Data packets dropped while the link was down."),
    "overflowed": ("link_overflowed_total", "Data packets dropped at the link's full queue."),
    "delivered": ("link_delivered_total", "Data packets that left the link."),
    "configured_loss": ("link_configured_loss_ratio", "The mean loss in the scenario."),
}
_PROGRESS = {
    "seconds": ("transfer_seconds", "Time since the transfer started."),
    "reception_overhead": ("reception_overhead_ratio", "Packets received for each symbol."),
    "goodput": ("goodput_bytes_per_second", "Mean goodput since the transfer started."),
}
_SOURCE = {
    "symbols": ("source_symbols", "Symbols that the source announced."),
    "recovered": ("source_recovered_symbols", "Symbols of the source that are recovered."),
    "complete": ("source_complete", "1 once the source's file is stored and verified."),
}


def serve(listen: HostPort, name: str, counters: Callable[[], Counters]) -> Callable[[], None]:
    """Serve until the returned function is called. `counters` is called on the running loop."""
    loop = asyncio.get_running_loop()
    registry = CollectorRegistry()
    registry.register(_Scraper(loop, name, counters))
    handler = MetricsHandler.factory(registry)
    handler.timeout = _PATIENCE  # type: ignore[attr-defined]
    try:
        server = _Server(listen, handler)
    except OSError as error:
        raise RunError(f"{name} cannot serve metrics on {listen}: {error.strerror}") from None
    loop.add_reader(server, server.handle_request)

    def stop() -> None:
        if server.fileno() >= 0:
            loop.remove_reader(server)
            server.server_close()

    return stop


class _Server(socketserver.ThreadingTCPServer):
    """The daemon's loop accepts, and a thread answers: a slow scraper holds up no packets."""

    allow_reuse_address = daemon_threads = True
    timeout = 0

    def __init__(self, listen: HostPort, handler: type) -> None:
        if listen.host:
            self.address_family = socket.getaddrinfo(*listen, type=socket.SOCK_STREAM)[0][0]
        super().__init__(listen, handler)

    def handle_error(self, request: object, client_address: object) -> None:
        """A scrape that breaks off is the scraper's to report."""


class _Scraper(Collector):
    def __init__(
        self, loop: asyncio.AbstractEventLoop, name: str, counters: Callable[[], Counters]
    ) -> None:
        self._loop, self._name, self._counters = loop, name, counters

    def collect(self) -> list[Metric]:
        return asyncio.run_coroutine_threadsafe(self._read(), self._loop).result(_PATIENCE)

    async def _read(self) -> list[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for metric, text, labels, value in _samples(self._counters()):
            if metric not in families:
                kind = CounterMetricFamily if metric.endswith("_total") else GaugeMetricFamily
                families[metric] = kind(f"bdlt_{metric}", text, labels=["node", *labels])
            families[metric].add_metric([self._name, *labels.values()], float(value))
        return list(families.values())


def _samples(counters: Counters) -> Iterator[tuple[str, str, dict[str, str], float]]:
    def pick(
        table: Mapping[str, tuple[str, str]], values: Counters, labels: dict[str, str]
    ) -> Iterator[tuple[str, str, dict[str, str], float]]:
        for key, (metric, text) in table.items():
            if values.get(key) is not None:
                yield metric, text, labels, values[key]

    yield from pick(_PLAIN, counters, {})
    for key, (metric, label, text) in _LABELLED.items():
        for which, value in counters.get(key, {}).items():
            yield metric, text, {label: which}, value
    for link in counters.get("links", []):
        yield from pick(_LINK, link, {"from": link["from"], "to": link["to"]})
    if progress := counters.get("progress"):
        yield from pick(_PROGRESS, progress, {})
        yield "silent_nodes", "Nodes that have gone silent.", {}, len(progress["silent"])
        for name, source in progress["sources"].items():
            yield from pick(_SOURCE, source, {"source": name})
