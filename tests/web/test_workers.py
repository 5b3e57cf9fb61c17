"""What real workers serve."""

import subprocess

from prometheus_client.parser import text_string_to_metric_families

from stream_kde.local.processes import free_port
from tests.support.kafka import send
from tests.support.processes import system_tool, wait_until


def samples(worker, name):
    """A metric's values, by the value of its first label."""
    families = text_string_to_metric_families(worker.get("/metrics")[1])
    found = (sample for family in families for sample in family.samples if sample.name == name)
    return {next(iter(sample.labels.values()), None): sample.value for sample in found}


def test_metrics_count_what_was_sent(kafka, prefix, start_worker):
    worker = start_worker()
    events = [("a", {"value": number if number % 4 else None}) for number in range(2000)]
    send(kafka.address, f"{prefix}.observations", [*events, ("a", b"{"), ("a", None)])

    wait_until(lambda: samples(worker, "stream_kde_records_total") == {None: 2002}, "the records")
    wait_until(lambda: samples(worker, "stream_kde_observed_ratio") == {"a": 0.75}, "the stream's gauges")
    wait_until(lambda: samples(worker, "stream_kde_checkpoint_size_bytes_sum")[None] > 0, "a checkpoint")
    wait_until(lambda: set(samples(worker, "stream_kde_consumer_lag").values()) == {0}, "no lag")
    assert samples(worker, "stream_kde_observations_total") == {"true": 1500, "false": 500}
    assert {reason: n for reason, n in samples(worker, "stream_kde_rejected_total").items() if n} == {"malformed": 1}
    assert samples(worker, "stream_kde_skipped_total") == samples(worker, "stream_kde_streams") == {None: 1}
    stages = samples(worker, "stream_kde_cpu_seconds_total")
    assert {stage for stage in stages if stages[stage] > 0} >= {
        "decode",
        "update",
        "bandwidth",
        "snapshot",
        "checkpoint",
    }

    command = [system_tool("promtool", "prometheus"), "check", "metrics"]
    result = subprocess.run(command, input=worker.get("/metrics")[1], text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_series_move_with_their_streams_and_each_worker_lists_them_all(kafka, prefix, start_worker):
    names = {f"s{number}" for number in range(40)}
    first = start_worker()
    send(kafka.address, f"{prefix}.observations", [(name, {"value": 1.5}) for name in sorted(names)])

    def held(worker):
        return set(samples(worker, "stream_kde_observed_ratio"))

    def partitions(worker):
        return set(samples(worker, "stream_kde_consumer_lag"))

    wait_until(lambda: held(first) == names, "all streams on the first worker")
    second = start_worker()
    wait_until(lambda: held(first) and held(second) and held(first) ^ held(second) == names, "the streams to divide")
    assert not [name for name in held(second) if f'"{name}"' in first.get("/metrics")[1]]
    wait_until(lambda: len(partitions(first) ^ partitions(second)) == 6, "each partition's lag on one worker")

    for worker, other in ((first, second), (second, first)):
        wait_until(lambda worker=worker: worker.json("/api/streams")["total"] == len(names), "the whole list")
        assert worker.json(f"/api/streams/{min(held(other))}")["count"] == 1

    assert second.stop() == 0
    wait_until(lambda: held(first) == names, "the streams to return")


def test_a_worker_without_kafka_is_healthy_but_not_ready(start_worker):
    worker = start_worker(broker=f"127.0.0.1:{free_port()}", wait=False)
    worker.wait_for_output("cannot reach Kafka")
    assert worker.get("/healthz") == (200, "ok\n")
    assert worker.get("/readyz") == (503, "connecting\n")
