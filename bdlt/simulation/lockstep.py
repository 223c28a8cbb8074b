"""The paper's network in lockstep, with no payloads and no control messages: statistics, quickly.

It drives the daemons' own combiners, loss models and decoder, so its trace is theirs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from protocol.arrays import Flags, Ints
from protocol.code.decoder import BlockDecoder
from protocol.code.packets import Packets
from protocol.code.rules import RULES
from protocol.code.tally import Tally
from protocol.config import Config, Mix
from protocol.links.loss import LossModel, corrupted
from protocol.roles.summary import Summary, measurements

_BATCH = 4096

_PATIENCE = 200
"""With no clock, a run gives up after this many times K rounds that tell the decoder nothing."""


def suits(config: Config) -> bool:
    """Whether time plays no part in what arrives."""
    timeless = all(link.timeless for link in config.links.values())
    return config.in_rounds and config.pace is None and timeless


class _Hop:
    def __init__(self, config: Config, sender: int, receiver: int) -> None:
        self._settings, self._loss = (
            config.links[sender, receiver],
            LossModel(config, sender, receiver),
        )
        self._ends = config.names[sender], config.names[receiver]
        self._offered = self._erased = 0
        self._latest = np.zeros(0, np.int64), np.zeros(0, bool)

    def arrived(self, rounds: Ints) -> Flags:
        states, erased = self._loss.data(self._settings, rounds)
        self._offered += len(rounds)
        self._erased += int(np.count_nonzero(erased))
        self._latest = rounds, erased
        return ~(erased | corrupted(self._settings, states)) if self._settings.corrupt else ~erased

    def result(self, last_round: int) -> dict[str, Any]:
        """The counts up to the stop, which the latest batch ran past."""
        rounds, lost = self._latest
        offered = self._offered - int(np.count_nonzero(rounds > last_round))
        erased = self._erased - int(np.count_nonzero(lost[rounds > last_round]))
        return {
            "from": self._ends[0],
            "to": self._ends[1],
            "configured_loss": self._settings.mean_loss,
            "offered": offered,
            "erased": erased,
            "measured_loss": erased / offered if offered else None,
        }


def run_lockstep(config: Config, mixes: Sequence[Sequence[Mix]], sizes: Sequence[int]) -> Summary:
    """One trial. `mixes` has each relay's mixes, and `sizes` each source's data symbols."""
    hops = {ends: _Hop(config, *ends) for ends in config.links if ends[0] < ends[1]}
    combiners, heard = [], dict[int, int]()
    for relay, own in enumerate(mixes):
        node = config.relay_node(relay)
        if config.usable(node, config.destination):
            reached = {s: size for s, size in enumerate(sizes) if size and config.usable(s, node)}
            combiners.append(RULES[config.code.combining](config, relay, own))
            combiners[-1].admit(reached)
            heard |= reached
    decoder = BlockDecoder(config, 0, heard, words=0)
    tally = Tally(config, sum(heard.values()), decoder.recovered)

    first = useful_at = 1
    batch = min(_BATCH, max(64, tally.symbols))
    patience = _PATIENCE * (tally.symbols + 500)
    while not (
        decoder.complete or tally.stopped or decoder.hopeless or first > useful_at + patience
    ):
        rounds, parts = np.arange(first, first + batch), []
        for combiner in combiners:
            node = config.relay_node(combiner.relay)
            arrived = np.zeros((batch, len(sizes)), bool)
            for source in np.flatnonzero(combiner.active).tolist():
                arrived[:, source] = hops[source, node].arrived(rounds)
            sent = combiner.combine(first, arrived)
            parts.append(
                sent.take(np.flatnonzero(hops[node, config.destination].arrived(sent.numbers)))
            )
        useful = decoder.useful
        tally.feed(decoder, Packets.in_round_order(parts))
        first += batch
        if not decoder.complete:
            tally.pass_rounds(first - 1)
        if decoder.useful > useful:
            useful_at = first

    summary = measurements(config, tally, sizes, decoder.recovered(thorough=True).tolist())
    complete = decoder.complete and tally.symbols == sum(sizes)
    reached_stop = complete or (tally.stopped and tally.symbols == sum(sizes))
    return {
        "complete": complete,
        "failure": None if reached_stop else "the packets that arrive cannot recover every symbol",
        **summary,
        "links": [hop.result(tally.rounds) for hop in hops.values()],
    }
