"""A group of workers of the first release, replaced one by one."""

import json

import numpy as np
import pytest

from benchmarks import releases
from benchmarks.measure import BenchmarkError
from stream_kde import StreamKDE
from tests.support.kafka import read_topic, send
from tests.support.processes import unavailable, wait_until
from tests.support.state import merged_snapshots, stored_partials, undisturbed

STREAMS = [f"s{number}" for number in range(12)]
EACH = 1500


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    try:
        return releases.build(releases.FIRST_RELEASE, tmp_path_factory.mktemp("release"))
    except BenchmarkError as error:
        unavailable(str(error))


def events(seed, streams):
    """With no covariate, a number or a category, and on more than one partition."""
    rng = np.random.default_rng(seed)
    for number, stream in enumerate(streams):
        for piece in range(3):
            values = [None if rng.random() < 0.3 else value for value in rng.lognormal(size=EACH // 3).tolist()]
            covariate = [None, rng.normal(), "abc"[piece]][number % 3]
            yield stream, {"value": values, "covariate": covariate}, (number + piece // 2 * (number % 2)) % 6


def test_a_rolling_upgrade_keeps_every_event_and_an_old_worker_refuses_new_state(
    kafka, prefix, start_worker, first_release
):
    source, config = f"{prefix}.observations", "[worker]\ncheckpoint_interval = 0.5\nsession_timeout = 6\n"

    def snapshots():
        return {row.key().decode(): json.loads(row.value()) for row in read_topic(kafka.address, f"{prefix}.snapshots")}

    def stored():
        return stored_partials(kafka.address, prefix)

    def stored_count():
        return sum(StreamKDE.from_bytes(state).count for state in stored().values())

    old = [start_worker(config=config, env=first_release) for _ in range(2)]
    send(kafka.address, source, list(events(0, STREAMS)))
    wait_until(lambda: stored_count() == len(STREAMS) * EACH, "the old workers' checkpoints")
    assert {state[4] for state in stored().values()} == {1}

    # The last stream stays idle, so its state stays in format 1.
    start_worker(config=config)
    send(kafka.address, source, list(events(1, STREAMS[:-1])))
    old[0].stop()
    start_worker(config=config)
    send(kafka.address, source, list(events(2, STREAMS[:-1])))
    old[1].stop()

    counts = dict.fromkeys(STREAMS, 3 * EACH) | {STREAMS[-1]: EACH}
    wait_until(lambda: {name: snapshot["count"] for name, snapshot in snapshots().items()} == counts, "exact counts")
    wait_until(lambda: stored_count() == sum(counts.values()), "the new workers' checkpoints")
    expected = merged_snapshots(undisturbed(read_topic(kafka.address, source))[0])
    for name, snapshot in snapshots().items():
        assert snapshot["observed"] == expected[name]["observed"]
        assert snapshot["quantiles"] == pytest.approx(expected[name]["quantiles"], rel=1e-6)
    assert {state[4] for state in stored().values()} == {1, 2}

    before = stored()
    going_back = start_worker(config=config, env=first_release, wait=False)
    going_back.wait_for_output("has format 2, and this release reads up to 1")
    wait_until(lambda: not going_back.running, "the old worker to stop")
    assert stored() == before
