"""A day of one-minute windows over 100 streams: how soon a worker answers, and what that costs its reading."""

import asyncio
import itertools
import os
import statistics
import time
from collections.abc import Callable

import numpy as np

from benchmarks.lab import Lab
from benchmarks.load import PARTITIONS
from benchmarks.measure import BenchmarkError, Timing, megabytes, rates, say, seconds, timed
from benchmarks.sizes import QUICK
from benchmarks.workers import Workers, until_done
from stream_kde import WindowedKDE, times
from stream_kde.formats.windows import WindowKey, decode_summand, encode, record_of
from stream_kde.kafka import connection, topics
from stream_kde.study.findings import Table
from stream_kde.windows.tally import add
from stream_kde.windows.timeline import Window

_STREAMS, _MINUTES = 100, 1440
_EVENTS = (20, 2000)  # in a window
_DISTINCT = 997  # windows, which are used in turn
_START = times.seconds("2026-01-01")
_SETTLED_SECONDS = 4.0
_SETTLED_SHARE = 0.05  # of a core, under which a worker has finished reading the windows
_ASK_SECONDS = 1.0  # between two questions, while the worker reads a backlog
_WINDOWS = {"STREAM_KDE_WINDOWS_SIZE": "1m", "STREAM_KDE_WINDOWS_STREAMS": "host.*"}

Figures = dict[str, str]


def queries(lab: Lab) -> list[Table]:
    columns = {f"{events:,} events a window": _day(lab, events) for events in _EVENTS[: 1 if lab.sizes is QUICK else 2]}
    rows = [[name, *(column[name] for column in columns.values())] for name in next(iter(columns.values()))]
    return [Table("A day of 100 streams, CPU / wall", ["", *columns], rows)]


def _day(lab: Lab, events: int) -> Figures:
    prefix, windows = lab.new_name("kde"), _windows(events)
    say(f"Writing {_STREAMS * _MINUTES:,} windows of {events:,} events...")
    asyncio.run(_write(lab, prefix, windows))
    values = [encode(record_of("host", window)) for window in windows]
    every = list(itertools.islice(itertools.cycle(values), _MINUTES))
    plain = timed(1, lambda: [add([decode_summand(value).cells for value in every]) for _ in range(_STREAMS)])
    figures = {"Decoding and adding every record, with no Kafka": _both([plain])}
    with Workers(lab, asyncio.run(lab.empty_topic()), prefix, variables=_WINDOWS) as workers:
        figures |= asyncio.run(_ask_idle(workers, events))
    figures["`stream-kde query`, from its start"] = _both([_command(lab, prefix)])
    for name, pause in (("unasked", None), ("asked each second", _ASK_SECONDS)):
        run, answers = asyncio.run(_drain(lab, windows, pause, events)) if events == _EVENTS[0] else (None, [])
        figures[f"Events a second from a backlog, {name}"] = " / ".join(rates([run])) if run else ""
    figures["An answer meanwhile, wall"] = seconds(statistics.median(answers)) if answers else ""
    return figures


def _windows(events: int) -> list[Window]:
    random, kde = np.random.default_rng(0), WindowedKDE("1m")
    size = random.normal(size=_DISTINCT * events)
    values = np.where(random.random(size.size) < 0.8 - 0.1 * np.tanh(size), random.lognormal(4 + size / 2, 0.5), np.nan)
    kde.update(values, covariate=size, time=60.0 * (np.arange(size.size) // events))
    return kde._timeline.windows()


async def _write(lab: Lab, prefix: str, windows: list[Window]) -> None:
    topic = f"{prefix}.windows"
    async with connection.admin(lab.settings) as admin:
        await topics.create_missing(admin, [topics.Topic(topic, PARTITIONS, {"cleanup.policy": "compact,delete"})])
    records = itertools.cycle([record_of("", window._replace(final=True)) for window in windows])
    async with connection.producer(lab.settings, linger_ms=50, max_batch_size=2**17) as producer:
        for minute, host in itertools.product(range(_MINUTES), range(_STREAMS)):
            start, record = _START + 60 * minute, next(records)
            record.stream, record.start, record.end = f"host.{host}", times.iso(start), times.iso(start + 60)
            key = WindowKey(record.stream, "events", host % PARTITIONS, int(start * 1000), int(start + 60) * 1000)
            await producer.send(topic, encode(record), encode(key), key.partition)


def _question(first_minute: int) -> str:
    return f"/api/query?stream=host.*&from={_START + 60 * first_minute}&to={_START + 60 * (_MINUTES - first_minute)}"


def _ask(workers: Workers, first_minute: int, events: int) -> Timing:
    wall, cpu = time.monotonic(), workers.cpu_seconds()
    count = workers.json(_question(first_minute))["count"]
    if count != _STREAMS * (_MINUTES - 2 * first_minute) * events:
        raise BenchmarkError(f"the query counted {count:,} events")
    return Timing(1, time.monotonic() - wall, workers.cpu_seconds() - cpu)


async def _ask_idle(workers: Workers, events: int) -> Figures:
    await workers.ready()
    wall, cpu = time.monotonic(), workers.cpu_seconds()
    await _settled(workers.cpu_seconds)
    reading = Timing(1, time.monotonic() - wall - _SETTLED_SECONDS, workers.cpu_seconds() - cpu)
    return {
        "A new worker reads them, unasked": _both([reading]),
        "The first question about the whole day": _both([_ask(workers, 0, events)]),
        "A range that cuts both its end hours": _both(
            [_ask(workers, minute, events) for minute in (7, 23, 30, 41, 52)]
        ),
        "The worker's memory": megabytes(workers.memory()),
    }


async def _settled(cpu_seconds: Callable[[], float]) -> None:
    before = -np.inf
    while (now := cpu_seconds()) - before > _SETTLED_SHARE * _SETTLED_SECONDS:
        before = now
        await asyncio.sleep(_SETTLED_SECONDS)


def _command(lab: Lab, prefix: str) -> Timing:
    wall, cpu = time.monotonic(), sum(os.times()[2:4])
    where = ["--broker", lab.settings.broker, "--prefix", prefix]
    child = lab.start("stream_kde", "query", "host.*", "--from", times.iso(_START), "--json", *where)
    if child.process.wait():
        raise BenchmarkError(f"the command failed:\n{child.last_lines()}")
    return Timing(1, time.monotonic() - wall, sum(os.times()[2:4]) - cpu)


async def _drain(lab: Lab, windows: list[Window], pause: float | None, events: int) -> tuple[Timing, list[float]]:
    """The worker's rate on a backlog, and how long each answer took meanwhile. It starts with nothing added up."""
    workload, prefix, answers = lab.sizes.single, lab.new_name("kde"), []
    topic = await asyncio.to_thread(lab.topic, workload)
    await _write(lab, prefix, windows)

    async def keep_asking(pause: float) -> None:
        await workers.ready()
        while True:
            answers.append((await asyncio.to_thread(_ask, workers, 23, events)).wall)
            await asyncio.sleep(pause)

    with Workers(lab, topic, prefix, variables=_WINDOWS) as workers:
        asking = asyncio.create_task(asyncio.sleep(0) if pause is None else keep_asking(pause))
        run = await until_done(lab, workers, prefix, topic, workload)
        asking.cancel()
    return run, answers


def _both(timings: list[Timing]) -> str:
    return " / ".join(seconds(statistics.median(getattr(each, clock) for each in timings)) for clock in ("cpu", "wall"))
