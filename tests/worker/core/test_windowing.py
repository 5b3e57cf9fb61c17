"""Windows in the worker, with no Kafka."""

import itertools
import json

import numpy as np
import pytest

from stream_kde.settings import load
from stream_kde.worker.core import state
from tests.support.windows import contents, expected_contents, live
from tests.worker.core.rig import EVENTS, NOW_MS, Rig

START = 1_699_920_000
YEAR_2099 = 4_070_908_800
WINDOWS = {"size": "1m", "grace": "30s", "keep": "20m"}


def settings(**changes):
    return load(windows=WINDOWS | changes, events={"time": "time"})


def at(*seconds):
    return [{"value": 1.0, "time": START + second} for second in seconds]


def counts(rig):
    """By the seconds from START, with a minus sign for a window that is open."""
    return {
        start - START: record["count"] * (1 if record["final"] else -1)
        for (_, _, start), record in live(rig.windows).items()
    }


def traffic(rig, seed, size=3000):
    random = np.random.default_rng(seed)
    for number in range(size):
        level = random.random()
        time = START + number - random.exponential(15) if random.random() < 0.995 else YEAR_2099 + number
        value = random.normal(level) if random.random() < 0.3 + level / 2 else None
        stream = random.choice(["a", "a", "b"])
        rig.send(stream, [{"value": value, "covariate": level, "time": time}], int(stream == "b" and level > 0.5))


def undisturbed(rig, **changes):
    events = [
        (key.decode(), source.partition, json.loads(value), NOW_MS / 1000)
        for source in rig.sources
        for key, value in rig.topics[source]
    ]
    return expected_contents(events, **WINDOWS | changes)


@pytest.mark.parametrize("largest_piece", [state.LARGEST_PIECE, 3000])
def test_windows_are_exact_wherever_a_worker_dies(monkeypatch, largest_piece):
    monkeypatch.setattr(state, "LARGEST_PIECE", largest_piece)
    rig, random = Rig(), np.random.default_rng(0)
    traffic(rig, 1)
    for _ in range(12):
        worker = rig.start(settings())
        worker.read(int(random.integers(1, 300)))
        worker.checkpoint()
        worker.read(int(random.integers(1, 300)))
        rig.store(itertools.islice(worker.checkpoint_writes(), int(random.integers(0, 30_000 // largest_piece + 5))))
        rig.compact()
    worker = rig.start(settings())
    worker.work()
    assert contents(live(rig.windows)) == undisturbed(rig)
    used = {key for partial in worker.state.partials() for key in partial.piece_keys}
    assert used == {key for key in rig.changelog() if len(json.loads(key)) == 6}
    assert bool(used) == (largest_piece == 3000)


def test_a_wrong_clock_closes_nothing_and_late_events_are_counted():
    rig = Rig()
    rig.send("a", [*at(0, 1), {"value": 2.0, "time": YEAR_2099}, *at(2, 95, 3, 61)])
    worker = rig.start(settings())
    worker.work()
    assert counts(rig) == {0: 3, 60: -2, YEAR_2099 - START: -1}
    assert (worker.status.late, rig.counts()) == (1, {"a": 7})


def test_a_record_timestamp_in_2099_closes_nothing(monkeypatch):
    monkeypatch.setattr("tests.worker.core.rig.NOW_MS", YEAR_2099 * 1000)
    rig = Rig()
    rig.send("a", [*at(0), {"value": 2.0}, *at(1)])
    rig.start(settings()).work()
    assert counts(rig) == {0: -2, YEAR_2099 - START: -1}


def test_keep_bounds_the_topic_across_a_restart_and_memory_has_only_the_open_windows():
    rig = Rig()
    rig.send("a", at(*range(0, 600, 60)))
    rig.start(settings(keep="5m")).work()
    rig.send("a", at(720, 840))
    worker = rig.start(settings(keep="5m"))
    worker.work()
    assert counts(rig) == {540: 1, 720: 1, 840: -1}
    (partial,) = worker.state.partials()
    assert len(partial.windows.timeline.open) == 1 and not partial.windows.timeline.closed


@pytest.mark.parametrize("action", ["reset", "delete"])
def test_a_command_removes_the_streams_windows(action):
    rig = Rig()
    rig.send("a", at(0, 60, 120))
    rig.start(settings()).work()
    rig.command(action, "a")
    rig.send("a", at(121))
    rig.start(settings()).work()
    assert counts(rig) == {120: -1}


def test_an_expired_stream_keeps_its_history_and_goes_on_with_its_open_window():
    rig = Rig()
    rig.send("a", at(0, 120, 121))
    worker = rig.start(settings())
    worker.work()
    worker.processor.expire(["a"], float("inf"))
    worker.work()
    rig.send("a", at(122, 1))
    rig.start(settings()).work()
    assert (counts(rig), rig.counts()) == ({0: 1, 120: -3}, {"a": 2})


def test_a_longer_grace_opens_no_final_window():
    rig = Rig()
    rig.send("a", at(0, 1, 120))
    rig.start(settings()).work()
    rig.send("a", at(2, 300, 121))
    rig.start(settings(grace="10m")).work()
    assert counts(rig) == {0: 2, 120: -2, 300: -1}


def test_another_size_makes_the_open_windows_final_and_overwrites_none():
    rig = Rig()
    rig.send("a", at(0, 1))
    rig.start(settings()).work()
    rig.send("a", at(2))
    rig.start(settings(size="5m")).work()
    records = list(map(json.loads, rig.windows.values()))
    assert [(each["end"][11:16], each["final"], each["count"]) for each in records] == [
        ("00:01", True, 2),
        ("00:05", False, 1),
    ]


def test_only_chosen_streams_have_windows_and_from_when_they_are_chosen():
    rig = Rig()
    rig.send("a", at(0, 1))
    rig.start(settings(streams=["b*"])).work()
    assert not rig.windows
    rig.send("a", at(2))
    rig.start(settings()).work()
    (key,) = rig.windows
    assert (json.loads(key), counts(rig)) == (["a", EVENTS, 0, START * 1000, START * 1000 + 60_000], {0: -1})


def test_a_backlog_of_many_windows_is_not_left_to_pile_up():
    rig = Rig()
    rig.send("a", at(*range(0, 60 * 1200, 60)))
    worker = rig.start(settings())
    worker.read()
    worker.send_windows()
    assert len(rig.windows) > 1000
