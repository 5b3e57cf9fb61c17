"""Several covariates and censoring, through a worker and its restart."""

import json

import numpy as np

from stream_kde import StreamKDE
from tests.support.kafka import read_topic, send
from tests.support.processes import wait_until
from tests.support.state import estimate

CONFIG = '[events]\ncovariate = ["size", "region"]\ncensored = "timed_out"\n'


def test_a_worker_that_is_killed_halfway_gives_what_the_library_gives(kafka, prefix, start_worker):
    rng, count = np.random.default_rng(0), 5000
    size, region = rng.normal(size=count), rng.choice(["east", "west"], count)
    latency, deadline = rng.lognormal(4 + size / 2 + (region == "west"), 0.5), rng.choice([150.0, 400.0], count)
    seen = rng.random(count) < np.where(region == "west", 0.6, 0.9) - 0.2 * (size > 0)
    value, timed_out = np.minimum(latency, deadline), seen & (latency > deadline)
    events = [
        {
            "value": value[at] if seen[at] else None,
            "timed_out": bool(timed_out[at]),
            "size": size[at],
            "region": region[at],
        }
        for at in range(count)
    ]
    events.insert(100, {"value": 1, "timed_out": "perhaps"})
    library = StreamKDE()
    library.update(value, seen, {"size": size, "region": region}, censored=timed_out)

    def latest(count):
        snapshots = [json.loads(record.value()) for record in read_topic(kafka.address, f"{prefix}.snapshots")]
        return snapshots and snapshots[-1]["count"] == count and snapshots[-1]

    config = CONFIG + "[worker]\ncheckpoint_interval = 0.2\nsession_timeout = 6\n"
    worker = start_worker(config=config)
    send(kafka.address, f"{prefix}.observations", [("api", event) for event in events[:2501]])
    wait_until(lambda: latest(2500))
    worker.kill()
    send(kafka.address, f"{prefix}.observations", [("api", event) for event in events[2501:]])
    start_worker(config=config)
    assert estimate(wait_until(lambda: latest(count))) == library.snapshot()
    assert library.snapshot()["quantiles"]["0.99"] is None
    assert len({record.value() for record in read_topic(kafka.address, f"{prefix}.rejected")}) == 1
