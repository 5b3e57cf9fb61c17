"""A half-life in time and more quantiles, through a worker."""

import json

import pytest

from tests.support.kafka import read_topic, send
from tests.support.processes import wait_until

CONFIG = """
quantiles = [0.999]
[events]
time = "at"
[streams."fading"]
half_life = "1h"
"""


def test_a_worker_forgets_by_event_time_and_publishes_more_quantiles(kafka, prefix, start_worker):
    worker = start_worker(config=CONFIG)
    events = [{"value": 10, "at": "2024-01-01T02:00Z"}, {"value": 60, "at": "2024-01-01T00:00Z"}]
    send(
        kafka.address, f"{prefix}.observations", [(stream, event) for stream in ("fading", "kept") for event in events]
    )

    def latest():
        snapshots = [json.loads(record.value()) for record in read_topic(kafka.address, f"{prefix}.snapshots")]
        found = {snapshot["stream"]: snapshot for snapshot in snapshots if snapshot["count"] == 2}
        return len(found) == 2 and found

    found = wait_until(latest)
    assert (found["fading"]["mean"], found["kept"]["mean"]) == pytest.approx((20, 35))
    assert found["kept"]["quantiles"]["0.999"] == 60
    assert 'level="0.999",stream="kept"} 60.0' in worker.get("/metrics")[1]
