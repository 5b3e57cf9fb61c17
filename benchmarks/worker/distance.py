"""A worker that is far from its broker. The load, and whoever reads the snapshots, stay beside the broker."""

from functools import cached_property
from pathlib import Path

from benchmarks.lab import BROKER_PROPERTIES, Lab
from benchmarks.sizes import Sizes
from benchmarks.worker import delay_line
from benchmarks.worker.live import delay_table
from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import LOOPBACK, free_port
from stream_kde.settings import Settings
from stream_kde.study.findings import Table


class DistantLab(Lab):
    """Its broker has a second listener, which it advertises at the address of a delay line."""

    def __init__(self, sizes: Sizes, folder: Path, round_trip: float) -> None:
        super().__init__(sizes, folder)
        self._round_trip, self._line_port = round_trip, free_port()

    @cached_property
    def settings(self) -> Settings:
        near, distant = free_port(), free_port()
        self.start(delay_line.__name__, self._line_port, distant, self._round_trip)
        properties = BROKER_PROPERTIES | {
            "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{near},DISTANT://{self.workers_broker}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,DISTANT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        }
        broker = self.enter_context(LocalBroker(self.folder, near, properties, listeners={"DISTANT": distant}))
        return Settings(broker=broker.address)

    @property
    def workers_broker(self) -> str:
        return f"{LOOPBACK}:{self._line_port}"


def distance(lab: Lab) -> list[Table]:
    sizes, tables = lab.sizes, []
    loads = {"steady": sizes.freshness, "in bursts": sizes.bursts}
    for round_trip in sizes.round_trips:
        (folder := lab.folder / lab.new_name("distant")).mkdir()
        with DistantLab(sizes, folder, round_trip) as distant:
            for name, steady in loads.items():
                title = (
                    f"From event to snapshot, with {steady.streams:,} streams, {name}, {round_trip * 1000:g} ms away"
                )
                tables.append(delay_table(title, distant, steady))
    return tables
