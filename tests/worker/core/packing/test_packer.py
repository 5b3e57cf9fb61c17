"""Packing changes what a worker holds in memory, and nothing that it writes."""

import random

import pytest

from stream_kde.settings import load
from stream_kde.worker.core import content, partial, updater
from stream_kde.worker.core.packing import packer, shelf
from tests.support.state import estimate
from tests.worker.core.rig import Rig, converse

STREAMS = [f"s{number}" for number in range(12)]


def unpacked(worker):
    return {each.stream for each in worker.state.partials() if each.is_unpacked}


def outputs(settings):
    draw, rig = random.Random(1), Rig(partitions=3)
    workers = rig.start_several([(0,), (1,)], settings)
    for step in range(160):
        values = [draw.gauss(0, 1) if draw.random() < 0.9 else None for _ in range(draw.choice([1, 20, 300]))]
        event = {"value": values, "covariate": draw.choice("xy"), "time": 1_700_000_000 + step}
        rig.send(draw.choice(STREAMS[:6]), [event], draw.randrange(3))
        worker = draw.choice(workers)
        worker.read()
        draw.choices([worker.flush, worker.checkpoint, worker.publish], [40, 2, 1])[0]()
        if step == 80:
            rig.command("reset", STREAMS[0])
            workers = rig.start_several([(1,), (0,)], settings)
    for worker in workers:
        worker.work()
    converse(workers)
    stored = {
        (each.stream, each.source): (each.to_bytes(), each.windows_to_bytes())
        for each in rig.start(settings).state.partials()
    }
    return stored, {stream: estimate(snapshot) for stream, snapshot in rig.snapshots.items()}, rig.windows


def test_state_snapshots_and_windows_are_those_of_a_worker_that_packs_nothing(monkeypatch):
    options = {"windows": {"size": "1m"}, "events": {"time": "time"}}
    with monkeypatch.context() as eager:
        eager.setattr(updater, "MOST_WAITING", 1)
        expected = outputs(load(**options))
    monkeypatch.setattr(packer, "RECENT", 1)
    monkeypatch.setattr(shelf, "MOST_UNCOMPRESSED", 20_000)
    monkeypatch.setattr(shelf, "MOST_IN_MEMORY", 40_000)
    assert outputs(load(worker={"max_unpacked": 1}, **options)) == expected


@pytest.fixture
def crowded(monkeypatch):
    """A worker with places for 8 of its 12 streams, and a function that has it read and publish some."""
    monkeypatch.setattr(packer, "RECENT", 1)
    rig = Rig()
    worker = rig.start(load(worker={"max_unpacked": 8}))

    def work(streams, size=40):
        for stream in streams:
            rig.send_values(stream, [list(range(size))])
        worker.work()

    work(STREAMS)
    return worker, work


def test_busy_streams_keep_their_places_until_they_go_idle(crowded):
    worker, work = crowded
    work(STREAMS[::-1])
    assert unpacked(worker) >= set(STREAMS[:8]) and len(unpacked(worker)) == 9
    for each in worker.state.partials():
        each.touched -= 3600
    work(STREAMS[8:])
    assert unpacked(worker) >= set(STREAMS[8:]) and len(unpacked(worker)) == 9


def test_keys_that_come_once_take_no_place(crowded):
    worker, work = crowded
    for each in worker.state.partials():
        each.touched -= 3600
    work([f"request-{number}" for number in range(20)], size=1)
    assert len(unpacked(worker) & set(STREAMS)) == 8


def test_a_packed_stream_is_unpacked_only_once_enough_events_wait(crowded, monkeypatch):
    worker, _ = crowded
    restored, stream = [], min(set(STREAMS) - unpacked(worker))
    monkeypatch.setattr(partial, "restore", lambda data: restored.append(data) or content.restore(data))
    for _ in range(updater.MOST_WAITING):
        worker.rig.send_values(stream, [1])
        worker.read()
        worker.flush()
    assert not restored
    worker.read()
    assert len(restored) == 1 and stream in unpacked(worker)
