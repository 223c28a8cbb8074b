"""A protocol integration test to copy: real processes, a link that fails, and a relay that crashes.

Run it with `pip install pytest pytest-asyncio`, and then `pytest test_integration.py`.
"""

import random

import pytest

import bdlt


@pytest.mark.asyncio
async def test_a_file_survives_a_cut_link_and_a_crashed_relay(tmp_path):
    data = random.Random(1).randbytes(2_000_000)
    (tmp_path / "readings.bin").write_bytes(data)
    # The rate keeps the transfer going until the test has had its turn. What is queued for a link
    # arrives even after its sender has crashed, so the queue is short.
    last_hop = {"loss": 0.1, "rate": "200kbit", "queue": 20}
    scenario = {
        "code": {"combining": "fresh", "precode": True},
        "sources": [{"name": "north", "file": tmp_path / "readings.bin"}],
        "relays": [{"name": "r1"}, {"name": "r2"}],
        "loss": {"source_relay": 0.05, "relay_destination": last_hop},
    }

    async with bdlt.Network(scenario, tmp_path / "out") as network:
        await network.wait_until(lambda progress: progress["received"] > 0)
        await network.set_link("north", "r2", down=True)
        await network.kill("r1")
        await network.wait_until(lambda progress: "r1" in progress["silent"])

        await network.set_link("north", "r2", down=False, loss=0.3)
        await network.set_link("r2", "destination", rate=0)
        result = await network.result()

    assert result["complete"], result["failure"]
    assert (tmp_path / "out" / "files" / "north" / "readings.bin").read_bytes() == data
