"""What windows and the Prometheus histogram cost a worker that is catching up."""

import asyncio
import time
from collections.abc import Callable, Iterator
from functools import partial

from aiokafka.producer.message_accumulator import BatchBuilder

from benchmarks.lab import Lab
from benchmarks.load import Load, Record
from benchmarks.measure import Timing, interleaved, rates, ratios, say
from benchmarks.sizes import Workload
from benchmarks.workers import Run, Workers, until_done
from stream_kde.kafka import connection
from stream_kde.study.findings import Table

EVENTS_A_SECOND = 100  # of each stream, by the records' timestamps
_SECONDS_AT_A_TIME = 10
OFF = "windows off"
VARIANTS = {
    OFF: {},
    "windows off, and no histogram": {"STREAM_KDE_METRICS_MAX_STREAMS": "0"},
    f"one-minute windows, of {60 * EVENTS_A_SECOND:,} events": {"STREAM_KDE_WINDOWS_SIZE": "1m"},
}


class _DatedLoad(Load):
    """Its records have the timestamp `now_ms`."""

    now_ms = 0

    def _batched(self, records: Iterator[Record]) -> list[BatchBuilder]:
        batches = [self._producer.create_batch()]
        for key, value in records:
            while batches[-1].append(key=key, value=value, timestamp=self.now_ms) is None:
                batches.append(self._producer.create_batch())
        return batches


async def _fill(lab: Lab, workload: Workload) -> str:
    """As if the events had come steadily until now."""
    topic, seconds = await lab.empty_topic(), workload.per_stream // EVENTS_A_SECOND
    say(f"Sending {seconds} s of events...")
    async with connection.producer(lab.settings) as producer:
        load, start = _DatedLoad(producer, topic, workload.streams), time.time() - seconds
        for second in range(0, seconds, _SECONDS_AT_A_TIME):
            load.now_ms = int((start + second) * 1000)
            await load.send(load.batches(min(_SECONDS_AT_A_TIME, seconds - second) * EVENTS_A_SECOND))
    return topic


def _drain(lab: Lab, topic: str, workload: Workload, variables: dict[str, str]) -> Run:
    prefix = lab.new_name("kde")
    with Workers(lab, topic, prefix, variables=variables) as workers:
        return asyncio.run(until_done(lab, workers, prefix, topic, workload))


def windows(lab: Lab) -> list[Table]:
    workload = lab.sizes.single
    topic = asyncio.run(_fill(lab, workload))
    contenders: dict[str, Callable[[], Timing]] = {
        name: partial(_drain, lab, topic, workload, variables) for name, variables in VARIANTS.items()
    }
    runs = interleaved(contenders, lab.sizes.repeats)
    header = ["", "a second, CPU time", "wall time", f"against {OFF}, CPU time", "wall time"]
    rows = [[name, *rates(each), *ratios(each, runs[OFF])] for name, each in runs.items()]
    return [Table(f"Windows: single events on {workload.streams} streams", header, rows)]
