"""One estimator, shared between threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_kde import StreamKDE
from tests.support.shapes import assert_sound, fitted, normal


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def test_no_event_is_lost_while_others_update_merge_and_read():
    kde, values = fitted(0.0), normal(10_000)
    *_, counts = together(
        lambda: [kde.update(value) for value in values.tolist()],
        lambda: [kde.update(None, covariate=value) for value in values.tolist()],
        lambda: [kde.update(part, covariate="a") for part in values.reshape(200, -1)],
        lambda: [kde.merge(fitted(part)) for part in values.reshape(10, -1)],
        lambda: [(kde.quantile(0.5), kde.observed, StreamKDE.from_bytes(kde.to_bytes())) for _ in range(20)],
        lambda: [kde.snapshot()["count"] for _ in range(20)],
    )
    assert (kde.count, kde.observed) == (40_001, 30_001) and counts == sorted(counts)
    assert_sound(kde)


@pytest.mark.timeout(120)
def test_two_estimators_can_merge_each_other_at_once():
    first, second = fitted(normal(10)), fitted(normal(10, 1))
    together(lambda: [first.merge(second) for _ in range(15)], lambda: [second.merge(first) for _ in range(15)])
    assert min(first.count, second.count) >= 160
