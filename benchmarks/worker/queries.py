"""A day of one-minute windows over many streams: how soon a worker answers, and what that costs its reading."""

import asyncio
import contextlib
import dataclasses
import itertools
import os
import statistics
import time
from collections.abc import AsyncIterator, Iterator

import numpy as np

from benchmarks.lab import Lab
from benchmarks.load import batched, now_ms, send
from benchmarks.measure import BenchmarkError, Timing, abbreviated, megabytes, rates, ratios, say, seconds
from benchmarks.sizes import PARTITIONS
from benchmarks.worker.live import Traffic, under
from benchmarks.worker.workers import Workers, alongside, following, until_done
from stream_kde import WindowedKDE, times
from stream_kde.formats.windows import WindowKey, WindowRecord, encode, record_of
from stream_kde.kafka import connection
from stream_kde.study.findings import Table

_MINUTES = 1440
_DISTINCT = 997  # windows, which are used in turn
_START = times.seconds("2026-01-01")
_CUTS = (7, 23, 30, 41, 52)  # minutes that a range leaves off each end of the day
_SETTLED_SECONDS = 1.5
_SETTLED_SHARE = 0.1  # of a core, under which a worker has finished reading the windows
_ASK_SECONDS = 1.0  # between two questions
_WINDOWS = {"STREAM_KDE_WINDOWS_SIZE": "1m", "STREAM_KDE_WINDOWS_STREAMS": "host.*"}

Figures = dict[str, str]


class Day:
    """The windows as workers would have published them."""

    def __init__(self, lab: Lab, events: int) -> None:
        self._lab, self._events, self._streams = lab, events, lab.sizes.day_streams
        say(f"Making {self._streams * _MINUTES:,} windows of {events:,} events...")
        records: list[list[tuple[bytes, bytes]]] = [[] for _ in range(PARTITIONS)]
        windows = itertools.cycle(_windows(events))
        for start in (_START + 60 * minute for minute in range(_MINUTES)):
            span = times.iso(start), times.iso(start + 60)
            for host, record in zip(range(self._streams), windows, strict=False):
                record.stream, (record.start, record.end) = f"host.{host}", span
                key = WindowKey(record.stream, "events", host % PARTITIONS, int(start * 1000), int(start + 60) * 1000)
                records[key.partition].append((encode(key), encode(record)))
        self._batches = {number: batched(its, [now_ms()] * len(its)) for number, its in enumerate(records)}

    def worker(self, topic: str) -> Workers:
        """A new deployment on that source, which finds the day in its windows topic."""

        async def write(name: str) -> None:
            await self._lab.empty_topic(name, {"cleanup.policy": "compact,delete"})
            async with connection.producer(self._lab.settings) as producer:
                await send(producer, name, self._batches)

        prefix = self._lab.new_name("kde")
        asyncio.run(write(f"{prefix}.windows"))
        return Workers(self._lab, topic, variables=_WINDOWS, prefix=prefix)

    async def ask(self, workers: Workers, cut: int = 0) -> Timing:
        path = f"/api/query?stream=host.*&from={_START + 60 * cut}&to={_START + 60 * (_MINUTES - cut)}"
        wall, cpu = time.monotonic(), workers.cpu_seconds()
        count = (await asyncio.to_thread(workers.json, path))["count"]
        if count != self._streams * (_MINUTES - 2 * cut) * self._events:
            raise BenchmarkError(f"the query counted {count:,} events")
        return Timing(1, time.monotonic() - wall, workers.cpu_seconds() - cpu)

    @contextlib.asynccontextmanager
    async def asking(self, workers: Workers) -> AsyncIterator[list[Timing]]:
        """Ask about one range after another until the block ends. Gives the answers' times."""
        answers, waiting = [], asyncio.Lock()

        async def keep_asking() -> None:
            for cut in itertools.count(1):
                async with waiting:
                    answers.append(await self.ask(workers, cut))
                await asyncio.sleep(_ASK_SECONDS)

        async with alongside(keep_asking()):
            yield answers
            await waiting.acquire()


def _windows(events: int) -> list[WindowRecord]:
    random, kde = np.random.default_rng(0), WindowedKDE("1m")
    size = random.normal(size=_DISTINCT * events)
    values = np.where(random.random(size.size) < 0.8 - 0.1 * np.tanh(size), random.lognormal(4 + size / 2, 0.5), np.nan)
    kde.update(values, covariate=size, time=60.0 * (np.arange(size.size) // events))
    return [record_of("", window._replace(final=True)) for window in kde._timeline.windows()]


def queries(lab: Lab) -> Iterator[Table]:
    for events in lab.sizes.window_events:
        day = Day(lab, events)
        with day.worker(asyncio.run(lab.empty_topic())) as workers:
            figures = asyncio.run(_ask_idle(day, workers)) | asyncio.run(_ask_under_load(day, workers))
        figures["`stream-kde query` from its start, CPU / wall"] = _both([_command(lab, workers.prefix)])
        if events == lab.sizes.window_events[0]:
            figures |= _ask_in_backlog(lab, day)
        title = f"A day of {lab.sizes.day_streams} streams"
        yield Table(title, ["", f"{events:,} events a window"], list(figures.items()))


async def _ask_idle(day: Day, workers: Workers) -> Figures:
    await workers.ready()
    wall, cpu, before = time.monotonic(), workers.cpu_seconds(), -np.inf
    while (now := workers.cpu_seconds()) - before > _SETTLED_SHARE * _SETTLED_SECONDS:
        before = now
        await workers.rest(_SETTLED_SECONDS)
    reading = Timing(1, time.monotonic() - wall - _SETTLED_SECONDS, now - cpu)
    return {
        "A new worker reads them unasked, CPU / wall": _both([reading]),
        "The first question about the whole day, CPU / wall": _both([await day.ask(workers)]),
        "A range that cuts both its end hours, CPU / wall": _both([await day.ask(workers, cut) for cut in _CUTS]),
        "The worker's memory": megabytes(workers.memory()),
    }


async def _ask_under_load(day: Day, workers: Workers) -> Figures:
    steady = workers.lab.sizes.beside_queries
    async with following(workers) as published:
        unasked = await under(first := Traffic(steady), workers, published)
        second = Traffic(dataclasses.replace(steady, history=first.count))
        async with day.asking(workers) as answers:
            asked = await under(second, workers, published)
    runs = unasked, asked
    return {
        f"Such a range at {abbreviated(steady.rate)} events a second, wall": _median(answers, "wall"),
        "p99 from event to snapshot, unasked / asked": " / ".join(
            seconds(np.quantile(run.delays, 0.99)) for run in runs
        ),
        "The worker's CPU, unasked / asked": " / ".join(f"{run.cores:.0%}" for run in runs),
    }


def _ask_in_backlog(lab: Lab, day: Day) -> Figures:
    """The worst case: a new worker, which has added nothing up yet, so that a question is always waiting."""
    workload = lab.sizes.single

    async def while_asked(workers: Workers) -> Timing:
        await workers.ready()
        async with day.asking(workers):
            return await until_done(workers, workload)

    with day.worker(lab.topic(workload)) as workers:
        unasked = asyncio.run(until_done(workers, workload))
    with day.worker(lab.topic(workload)) as workers:
        asked = asyncio.run(while_asked(workers))
    return {
        "A new worker's events a second from a backlog, unasked, CPU / wall": " / ".join(rates([unasked])),
        "The same while it is asked, against unasked, CPU / wall": " / ".join(ratios([asked], [unasked])),
    }


def _command(lab: Lab, prefix: str) -> Timing:
    wall, cpu = time.monotonic(), sum(os.times()[2:4])
    where = ["--broker", lab.settings.broker, "--prefix", prefix]
    child = lab.start("stream_kde", "query", "host.*", "--from", times.iso(_START), "--json", *where)
    if child.process.wait():
        raise BenchmarkError(f"the command failed:\n{child.last_lines()}")
    return Timing(1, time.monotonic() - wall, sum(os.times()[2:4]) - cpu)


def _median(timings: list[Timing], clock: str) -> str:
    return seconds(statistics.median(getattr(timing, clock) for timing in timings))


def _both(timings: list[Timing]) -> str:
    return f"{_median(timings, 'cpu')} / {_median(timings, 'wall')}"
