"""When a worker blames Kafka for a delay. test_managed.py has a real quota."""

import time
from types import SimpleNamespace

import pytest

from stream_kde.settings import Settings
from stream_kde.worker.run import Worker

DELAY = "there are events to read, but none arrive"
CAUSE = "the consumer group has no coordinator"


class Watched:
    """A running worker, judged twice a second by a clock of its own."""

    def __init__(self, monkeypatch):
        self.now, self.cause = 1000.0, None
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        self.worker = Worker(Settings())
        kafka = SimpleNamespace(holdup=lambda: self.cause)
        self.worker._context = SimpleNamespace(cluster=kafka, transport=kafka)
        self.status = self.worker._status

    def spend(self, seconds, delay=None, cause=None):
        self.cause = cause
        for _ in range(2 * seconds):
            self.now += 0.5
            self.worker._judge(delay)
        return [problem.code for problem in self.status.problems.current()]


@pytest.fixture
def watched(monkeypatch):
    return Watched(monkeypatch)


def test_a_slow_first_fetch_on_a_new_cluster_is_no_problem(watched, caplog):
    assert watched.spend(2, DELAY, CAUSE) == []
    assert watched.spend(10, cause=CAUSE) == []
    assert not caplog.records


def test_a_long_delay_with_a_cause_is_named_until_both_have_gone_and_is_no_stall(watched, caplog):
    assert watched.spend(6, DELAY, CAUSE) == ["held_up"] and CAUSE in caplog.text
    assert watched.spend(600, DELAY, CAUSE) == ["held_up"] and DELAY not in caplog.text
    assert not watched.status.stalled
    assert watched.spend(1, cause=CAUSE) == ["held_up"]
    assert watched.spend(1) == []


def test_a_long_delay_with_no_cause_is_a_stall(watched, caplog):
    assert watched.spend(600, DELAY) == [] and DELAY in caplog.text
    assert watched.status.stalled
