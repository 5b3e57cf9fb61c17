"""Put workers on three brokers through a seeded series of faults, then compare all they made with an undisturbed run.

python -m tests.faults.harness --faults 100 --seed 1

Ctrl-C ends the series after the current fault, and goes on to the comparison.
"""

import argparse
import json
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

from stream_kde.settings.worker import WorkerSettings
from tests.faults.brokers import Brokers
from tests.faults.kinds import BROKER_FAULTS, PARTITIONS, PATIENCE, PREFIX, WINDOWS, WORKER_FAULTS, Faults
from tests.faults.load import Load
from tests.support.kafka import create_topic, latest_snapshots, read_topic, wait_for_counts
from tests.support.state import (
    estimate,
    live_changelog,
    merged_snapshots,
    stored_partials,
    undisturbed,
)
from tests.support.windows import undisturbed_windows, wait_for_windows

RESUME_SECONDS = 30  # from when the cluster can be written to, until every worker has taken a checkpoint
ENOUGH = threading.Event()
EAGERLY_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "5000", "min.cleanable.dirty.ratio": "0.01"}


def deal(faults, count, kinds):
    """The kinds in shuffled rounds. Returns, by kind, the seconds that the workers took to get over each."""
    reading, resuming, left = defaultdict(list), defaultdict(list), []
    for number in range(count):
        if ENOUGH.is_set():
            break
        left = left or faults.random.sample(kinds, len(kinds))
        kind = left.pop()
        faults.add(1 if kind is Faults.scale_to_three_and_back else faults.random.choice([1, 2, 2]))
        faults.settle()
        time.sleep(faults.random.uniform(0, 1.5))
        print(f"{time.strftime('%X')} fault {number + 1}: {kind.__name__}, {len(faults.workers)} workers", flush=True)
        faults.resumed = resuming[kind.__name__]
        kind(faults)
        dealt = time.monotonic()
        faults.settle()
        reading[kind.__name__].append(round(time.monotonic() - dealt, 1))
    return reading, {kind: seconds for kind, seconds in resuming.items() if seconds}


def compare(faults):
    """Raise unless the snapshots, windows, stored state and rejected records are those of an undisturbed run."""
    address = faults.brokers.address
    records = read_topic(address, f"{PREFIX}.observations", timeout=600)
    parts, bad = undisturbed(records)
    expected = merged_snapshots(parts)
    wait_for_counts(address, PREFIX, {stream: snapshot["count"] for stream, snapshot in expected.items()}, PATIENCE)
    windows = undisturbed_windows(records, **faults.windows)
    wait_for_windows(address, PREFIX, windows, PATIENCE)
    while faults.workers:
        faults.terminate()
    wait_for_windows(address, PREFIX, windows, timeout=0)
    assert {name: estimate(snapshot) for name, snapshot in latest_snapshots(address, PREFIX).items()} == expected
    assert stored_partials(address, PREFIX) == {part: estimator.to_bytes() for part, estimator in parts.items()}
    headers = [dict(record.headers()) for record in read_topic(address, f"{PREFIX}.rejected")]
    rejected = Counter((int(header["partition"]), int(header["offset"])) for header in headers)
    assert set(rejected) == bad
    keys = len(live_changelog(address, PREFIX))
    assert keys == len(parts) + 3 * PARTITIONS  # and the progress of each source, commands and windows partition
    return {
        "records": len(records),
        "observations": sum(estimator.count for estimator in parts.values()),
        "streams": len(expected),
        "parts": len(parts),
        "windows": len(windows),
        "changelog keys": keys,
        "bad records": len(bad),
        "rejections repeated": rejected.total() - len(bad),
    }


def run(folder, count, seed, session_timeout, kinds, windows=WINDOWS):
    with Brokers(folder / "kafka") as brokers:
        create_topic(brokers.address, f"{PREFIX}.observations", PARTITIONS, replicas=3)
        create_topic(brokers.address, f"{PREFIX}.changelog", PARTITIONS, EAGERLY_COMPACTED, replicas=3)
        faults = Faults(brokers, folder, seed, session_timeout, windows)
        load = Load(brokers, f"{PREFIX}.observations", seed)
        load.start()
        try:
            reading, resuming = deal(faults, count, kinds)
            load.finish()
            assert brokers.replication() == {3}  # though the brokers' default is 1
            return compare(faults) | {
                "aborted transactions": load.aborted,
                "false alarms": faults.false_alarms,
                "seconds to recover": reading,
                "seconds to a checkpoint": resuming,
            }
        finally:
            load.stopping.set()
            for worker in faults.loaded:
                worker.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--session-timeout", type=float, default=WorkerSettings().session_timeout)
    parser.add_argument("--worker-faults", type=int, default=1, help="of each kind, for each fault of a broker")
    parser.add_argument("--keep", default=WINDOWS["keep"], help="a short time tests the removal of old windows")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="stream-kde-faults-"))
    print(f"The broker's data and the workers' logs stay in {folder}", flush=True)
    signal.signal(signal.SIGINT, lambda *_: ENOUGH.set())
    kinds = WORKER_FAULTS * options.worker_faults + BROKER_FAULTS
    report = run(folder, options.faults, options.seed, options.session_timeout, kinds, WINDOWS | {"keep": options.keep})
    reading, resuming = report.pop("seconds to recover"), report.pop("seconds to a checkpoint")
    print("Seconds, as median and maximum:")
    for kind, seconds in sorted(reading.items()):
        figures = f"{spread(seconds)} until all partitions were read"
        if kind in resuming:
            struck, writable = zip(*resuming[kind], strict=True)
            figures = f"{spread(struck)} from a blow to a checkpoint, {spread(writable)} once writable"
        print(f"{kind:26} {len(seconds):3} times: {figures}")
    print("Equal to an undisturbed run:", json.dumps(report, indent=2))
    if (slowest := max((late for each in resuming.values() for _, late in each), default=0)) > RESUME_SECONDS:
        sys.exit(f"Checkpoints took {slowest} s to resume, which is over {RESUME_SECONDS} s")


def spread(seconds):
    return f"{statistics.median(seconds):.1f}, {max(seconds)}"


if __name__ == "__main__":
    main()
