"""Put workers under load through a seeded series of faults, then compare all they made with an undisturbed run.

python -m tests.faults.harness --faults 100 --seed 1

Ctrl-C ends the series after the current fault, and goes on to the comparison.
"""

import argparse
import json
import random
import re
import signal
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import psutil

from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import Child, free_port
from stream_kde.settings.worker import WorkerSettings
from tests.faults.load import Load
from tests.support.kafka import create_topic, latest_snapshots, read_topic, wait_for_counts
from tests.support.processes import environment, http_get, wait_until
from tests.support.state import (
    configure_topic,
    estimate,
    live_changelog,
    merged_snapshots,
    stored_partials,
    undisturbed,
)

PREFIX = "faults"
PARTITIONS = 6
PATIENCE = 180
SPARES = 2
ENOUGH = threading.Event()
BROKER = {"log.cleaner.backoff.ms": 1000, "group.min.session.timeout.ms": 1000}
EAGERLY_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "5000", "min.cleanable.dirty.ratio": "0.01"}


class Worker(Child):
    def __init__(self, address, log, seed, session_timeout):
        command = [sys.executable, Path(__file__).with_name("trapped_worker.py"), log.with_suffix(".port")]
        variables = {
            "TRAP_SEED": seed,
            "STREAM_KDE_BROKER": address,
            "STREAM_KDE_PREFIX": PREFIX,
            "STREAM_KDE_WORKER_CHECKPOINT_INTERVAL": 1,
            "STREAM_KDE_WORKER_SNAPSHOT_INTERVAL": 2,
            "STREAM_KDE_METRICS_MAX_STREAMS": 0,
            "STREAM_KDE_WORKER_SESSION_TIMEOUT": session_timeout,
        }
        super().__init__(list(map(str, command)), log, environment(variables))

    def start(self):
        self.port = free_port()
        self.log.with_suffix(".port").write_text(str(self.port))
        return self

    def partitions(self):
        """Those that it is reading."""
        assert self.running, f"a worker exited by itself with {self.process.returncode}:\n{self.last_lines(40)}"
        if http_get(f"http://127.0.0.1:{self.port}/readyz")[0] != 200:
            return []
        metrics = http_get(f"http://127.0.0.1:{self.port}/metrics")[1]
        return [int(number) for number in re.findall(r'consumer_lag\{partition="(\d+)"', metrics)]


class Faults:
    """Each fault returns once it has been dealt. `settle` then waits for the workers to get over it."""

    def __init__(self, broker, folder, seed, session_timeout):
        self.broker, self.folder, self.session_timeout = broker, folder, session_timeout
        self.random = random.Random(seed)
        self.workers, self.loaded = [], []

    def add(self, up_to):
        while len(self.workers) < up_to:
            self.load_another()
            while len(self.loaded) <= SPARES:
                self.load_another()
            self.workers.append(self.loaded[-1 - SPARES].start())

    def load_another(self):
        log = self.folder / f"worker-{len(self.loaded)}.log"
        self.loaded.append(Worker(self.broker.address, log, self.random.getrandbits(32), self.session_timeout))

    def settle(self):
        def shared_out():
            shares = [worker.partitions() for worker in self.workers]
            return all(shares) and sorted(sum(shares, [])) == list(range(PARTITIONS))

        def story():
            return "the workers to share the partitions:\n" + "\n\n".join(w.last_lines(20) for w in self.workers)

        self.add(1)
        wait_until(shared_out, story, PATIENCE, interval=0.25)

    def victim(self):
        return self.workers.pop(self.random.randrange(len(self.workers)))

    def kill(self):
        self.victim().kill()

    def kill_inside_checkpoint(self):
        worker = self.victim()
        worker.process.send_signal(signal.SIGUSR1)
        assert worker.wait(PATIENCE) == -signal.SIGKILL

    def kill_during_rebalance(self):
        worker = self.victim()
        self.add(len(self.workers) + 1)
        wait_until(lambda: http_get(f"http://127.0.0.1:{worker.port}/readyz")[0] != 200, "a rebalance", PATIENCE, 0.02)
        time.sleep(self.random.uniform(0, 0.2))
        worker.kill()

    def kill_all(self):
        count = len(self.workers)
        for worker in self.workers:
            worker.process.kill()
        self.workers = []
        self.add(count)

    def terminate(self):
        worker = self.victim()
        assert worker.stop() == 0, worker.last_lines(40)

    def scale_to_three_and_back(self):
        self.add(3)
        self.settle()
        while len(self.workers) > 1:
            self.terminate()

    def freeze(self, inside_checkpoint=False):
        """Until another worker has taken over and written its own state."""
        worker = self.victim()
        worker.process.send_signal(signal.SIGUSR2 if inside_checkpoint else signal.SIGSTOP)
        process = psutil.Process(worker.process.pid)
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED, "the worker to freeze", PATIENCE)
        self.settle()
        time.sleep(self.random.uniform(1, 2))
        worker.process.send_signal(signal.SIGCONT)
        self.workers.append(worker)

    def freeze_inside_checkpoint(self):
        self.freeze(inside_checkpoint=True)

    def restart_broker(self):
        self.random.choice([self.broker.stop, self.broker.kill])()
        self.broker.start()

    def refuse_changelog_writes(self):
        configure_topic(self.broker.address, f"{PREFIX}.changelog", "max.message.bytes", 1000)
        count = len(self.workers)
        while self.workers:
            worker = self.victim()
            assert worker.wait(PATIENCE) == 1, worker.last_lines(40)
            assert f"refused a write to {PREFIX}.changelog" in worker.output(), worker.last_lines(40)
        configure_topic(self.broker.address, f"{PREFIX}.changelog", "max.message.bytes", 2**20)
        self.add(count)


KINDS = (
    Faults.kill,
    Faults.kill_inside_checkpoint,
    Faults.kill_during_rebalance,
    Faults.kill_all,
    Faults.terminate,
    Faults.scale_to_three_and_back,
    Faults.freeze,
    Faults.freeze_inside_checkpoint,
    Faults.restart_broker,
    Faults.refuse_changelog_writes,
)


def deal(faults, count):
    """Every kind in turn, in shuffled rounds. Returns, by kind, the seconds until all partitions were read again."""
    seconds, kinds = defaultdict(list), []
    for number in range(count):
        if ENOUGH.is_set():
            break
        kinds = kinds or faults.random.sample(KINDS, len(KINDS))
        kind = kinds.pop()
        faults.add(1 if kind is Faults.scale_to_three_and_back else faults.random.choice([1, 2, 2]))
        faults.settle()
        time.sleep(faults.random.uniform(0, 1.5))
        print(f"{time.strftime('%X')} fault {number + 1}: {kind.__name__}, {len(faults.workers)} workers", flush=True)
        kind(faults)
        dealt = time.monotonic()
        faults.settle()
        seconds[kind.__name__].append(round(time.monotonic() - dealt, 1))
    return seconds


def compare(faults):
    """Raise unless the snapshots, the stored state and the rejected records are those of an undisturbed run."""
    address = faults.broker.address
    records = read_topic(address, f"{PREFIX}.observations", timeout=600)
    parts, bad = undisturbed(records)
    expected = merged_snapshots(parts)
    wait_for_counts(address, PREFIX, {stream: snapshot["count"] for stream, snapshot in expected.items()}, PATIENCE)
    while faults.workers:
        faults.terminate()
    assert {name: estimate(snapshot) for name, snapshot in latest_snapshots(address, PREFIX).items()} == expected
    assert stored_partials(address, PREFIX) == {part: estimator.to_bytes() for part, estimator in parts.items()}
    headers = [dict(record.headers()) for record in read_topic(address, f"{PREFIX}.rejected")]
    rejected = Counter((int(header["partition"]), int(header["offset"])) for header in headers)
    assert set(rejected) == bad
    keys = len(live_changelog(address, PREFIX))
    assert keys == len(parts) + 2 * PARTITIONS  # and the progress of each source and commands partition
    return {
        "records": len(records),
        "observations": sum(estimator.count for estimator in parts.values()),
        "streams": len(expected),
        "parts": len(parts),
        "changelog keys": keys,
        "bad records": len(bad),
        "rejections repeated": rejected.total() - len(bad),
    }


def run(folder, count, seed, session_timeout):
    with LocalBroker(folder / "kafka", properties=BROKER) as broker:
        create_topic(broker.address, f"{PREFIX}.observations", PARTITIONS)
        create_topic(broker.address, f"{PREFIX}.changelog", PARTITIONS, EAGERLY_COMPACTED)
        faults, load = (
            Faults(broker, folder, seed, session_timeout),
            Load(broker.address, f"{PREFIX}.observations", seed),
        )
        load.start()
        try:
            seconds = deal(faults, count)
            load.finish()
            return compare(faults) | {"aborted transactions": load.aborted, "seconds to recover": seconds}
        finally:
            load.stopping.set()
            for worker in faults.loaded:
                worker.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--session-timeout", type=float, default=WorkerSettings().session_timeout)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="stream-kde-faults-"))
    print(f"The broker's data and the workers' logs stay in {folder}", flush=True)
    signal.signal(signal.SIGINT, lambda *_: ENOUGH.set())
    report = run(folder, options.faults, options.seed, options.session_timeout)
    for kind, seconds in sorted(report.pop("seconds to recover").items()):
        print(f"{kind:26} {len(seconds):3} times, median {statistics.median(seconds):.1f} s, at most {max(seconds)} s")
    print("Equal to an undisturbed run:", json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
