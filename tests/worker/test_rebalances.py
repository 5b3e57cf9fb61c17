"""Workers joining and leaving on Apache Kafka. They take no checkpoint but for a rebalance or a stop."""

import re

import numpy as np

from tests.support.kafka import read_topic, send, wait_for_counts
from tests.support.processes import wait_until
from tests.support.state import live_changelog, stored_partials, undisturbed

CONFIG = "[worker]\ncheckpoint_interval = 3600\n"
STREAMS = [f"s{number}" for number in range(24)]


def records_read(worker):
    return float(re.search(r"^stream_kde_records_total (\S+)", worker.get("/metrics")[1], re.M)[1])


def partitions(worker):
    return set(re.findall(r'consumer_lag\{partition="(\d)"', worker.get("/metrics")[1]))


def test_only_the_shards_that_move_are_saved_and_no_record_is_read_twice(kafka, prefix, start_worker):
    source, rng, workers, rounds = f"{prefix}.observations", np.random.default_rng(0), [], 0

    def settle_and_send():
        nonlocal rounds
        wait_until(lambda: all(len(partitions(worker)) == 6 // len(workers) for worker in workers), "even shares")
        send(kafka.address, source, [(stream, {"value": rng.normal(size=400).tolist()}) for stream in STREAMS])
        rounds += 1
        wait_for_counts(kafka.address, prefix, dict.fromkeys(STREAMS, 400 * rounds))
        return [partitions(worker) for worker in workers]

    shares = []
    for _ in range(3):
        workers.append(start_worker(config=CONFIG))
        before, shares = shares, settle_and_send()
        assert all(now < earlier for now, earlier in zip(shares, before, strict=False))
    saved = {str(partition) for _, _, partition in stored_partials(kafka.address, prefix)}
    assert saved == shares[1] | shares[2]
    assert f"Kept the state of partitions {', '.join(sorted(shares[0]))}." in workers[0].output()

    read = records_read(leaver := workers.pop())
    assert leaver.stop() == 0
    settle_and_send()
    assert read + sum(map(records_read, workers)) == rounds * len(STREAMS)

    # The second stop comes during the rebalance that the first has begun.
    assert [worker.stop() for worker in workers] == [0, 0]
    parts, _ = undisturbed(read_topic(kafka.address, source))
    assert stored_partials(kafka.address, prefix) == {part: estimator.to_bytes() for part, estimator in parts.items()}
    assert len(live_changelog(kafka.address, prefix)) == len(parts) + 2 * 6
