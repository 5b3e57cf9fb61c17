"""The faults that the harness deals to workers and to brokers."""

import random
import re
import signal
import sys
import time
from pathlib import Path

import psutil

from stream_kde.local.processes import Child
from tests.faults.brokers import lasting_port
from tests.support.processes import environment, http_get, wait_until
from tests.support.state import (
    configure_topic,
)

PREFIX = "faults"
PARTITIONS = 6
PATIENCE = 180
SPARES = 2
# By the records' timestamps. A window that is no longer kept is not compared, so `keep` outlasts any run.
WINDOWS = {"size": "3s", "grace": "0s", "keep": "1d"}


class Worker(Child):
    def __init__(self, log, seed, session_timeout, windows):
        command = [sys.executable, Path(__file__).with_name("trapped_worker.py"), log.with_suffix(".arguments")]
        variables = {
            "TRAP_SEED": seed,
            "STREAM_KDE_PREFIX": PREFIX,
            "STREAM_KDE_WORKER_CHECKPOINT_INTERVAL": 1,
            "STREAM_KDE_WORKER_SNAPSHOT_INTERVAL": 2,
            "STREAM_KDE_METRICS_MAX_STREAMS": 0,
            **{f"STREAM_KDE_WINDOWS_{name.upper()}": value for name, value in windows.items()},
            "STREAM_KDE_WORKER_SESSION_TIMEOUT": session_timeout,
        }
        super().__init__(list(map(str, command)), log, environment(variables))

    def start(self, address):
        self.port = lasting_port()
        self.log.with_suffix(".arguments").write_text(f"--port {self.port} --broker {address}")
        return self

    def checkpoints(self):
        """How many have written something."""
        assert self.running, f"a worker exited by itself with {self.process.returncode}:\n{self.last_lines(40)}"
        metrics = wait_until(lambda: http_get(f"http://127.0.0.1:{self.port}/metrics")[1], "a worker's metrics")
        return float(re.search(r"checkpoint_size_bytes_count (\S+)", metrics)[1])

    def partitions(self):
        """Those that it is reading."""
        assert self.running, f"a worker exited by itself with {self.process.returncode}:\n{self.last_lines(40)}"
        if http_get(f"http://127.0.0.1:{self.port}/readyz")[0] != 200:
            return []
        metrics = http_get(f"http://127.0.0.1:{self.port}/metrics")[1]
        return [int(number) for number in re.findall(r'consumer_lag\{partition="(\d+)"', metrics)]


class Faults:
    """Each fault returns once it has been dealt. `settle` then waits for the workers to get over it."""

    def __init__(self, brokers, folder, seed, session_timeout, windows):
        self.brokers, self.folder, self.session_timeout, self.windows = brokers, folder, session_timeout, windows
        self.random = random.Random(seed)
        self.workers, self.loaded = [], []
        self.resumed = []  # during the current fault: seconds from a blow, and from the cluster being writable again
        self.false_alarms = 0  # how often a worker said that it could not reach a cluster that had lost one broker

    def add(self, up_to):
        while len(self.workers) < up_to:
            self.load_another()
            while len(self.loaded) <= SPARES:
                self.load_another()
            self.workers.append(self.loaded[-1 - SPARES].start(self.brokers.address))

    def load_another(self):
        log = self.folder / f"worker-{len(self.loaded)}.log"
        self.loaded.append(Worker(log, self.random.getrandbits(32), self.session_timeout, self.windows))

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
        # A worker that joins brings two: before it reads its partitions' state, and after.
        due = worker.output().count("Pausing for a rebalance") + self.random.choice([1, 2])
        self.add(len(self.workers) + 1)
        wait_until(lambda: worker.output().count("Pausing for a rebalance") >= due, "a rebalance", PATIENCE, 0.02)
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

    def refuse_changelog_writes(self):
        configure_topic(self.brokers.address, f"{PREFIX}.changelog", "max.message.bytes", 1000)
        count = len(self.workers)
        while self.workers:
            worker = self.victim()
            assert worker.wait(PATIENCE) == 1, worker.last_lines(40)
            assert f"refused a write to {PREFIX}.changelog" in worker.output(), worker.last_lines(40)
        configure_topic(self.brokers.address, f"{PREFIX}.changelog", "max.message.bytes", 2**20)
        self.add(count)

    def await_checkpoints(self):
        """Call it right after a blow to the cluster. Only a checkpoint that began after the blow proves anything."""
        struck, begun = time.monotonic(), [worker.checkpoints() + 1 for worker in self.workers]
        self.brokers.wait_writable()
        writable = time.monotonic()
        passed = [max(count, worker.checkpoints()) for count, worker in zip(begun, self.workers, strict=True)]
        wait_until(
            lambda: all(worker.checkpoints() > count for count, worker in zip(passed, self.workers, strict=True)),
            lambda: "checkpoints:\n" + "\n\n".join(worker.last_lines(20) for worker in self.workers),
            PATIENCE,
            interval=0.25,
        )
        self.resumed.append((round(time.monotonic() - struck, 1), round(time.monotonic() - writable, 1)))
        print(f"  checkpoints after {self.resumed[-1][0]} s, {self.resumed[-1][1]} s once writable", flush=True)

    def alarms(self):
        return sum(worker.output().count("cannot reach Kafka") for worker in self.workers)

    def go_without(self, blow):
        """The workers must carry on with the two brokers that are left."""
        before = self.alarms()
        blow()
        self.await_checkpoints()
        self.false_alarms += self.alarms() - before

    def lose(self, node):
        self.go_without(node.kill)
        self.brokers.start(node)

    def lose_leader(self):
        self.lose(self.brokers.leader(f"{PREFIX}.changelog", self.random.randrange(PARTITIONS)))

    def lose_coordinator(self):
        self.lose(self.brokers.coordinator(PREFIX))

    def lose_controller(self):
        self.lose(self.brokers.controller())

    def freeze_broker(self):
        node = self.random.choice([self.brokers.coordinator(PREFIX), self.brokers.leader(f"{PREFIX}.changelog", 0)])
        self.go_without(node.freeze)
        node.wake()
        self.brokers.wait_writable()

    def rolling_restart(self, replace=False):
        for node in self.brokers.nodes.values():
            self.go_without(node.stop)
            if replace:
                node.move()
                node.lose_disk()
            self.brokers.start(node)

    def replace_every_broker(self):
        """Each comes back empty at another address, so the workers are left with none that they were given."""
        self.rolling_restart(replace=True)
        self.await_checkpoints()

    def lose_two_then_the_third(self):
        """For a while the workers hear of one broker only, and then that one goes."""
        first, second, third = self.random.sample(list(self.brokers.nodes.values()), 3)
        first.stop()
        second.stop()
        self.brokers.start(first, second)
        self.lose(third)

    def too_few_in_sync(self):
        """The workers must name the cause, and stay healthy."""
        topic, node = f"{PREFIX}.changelog", self.random.choice(list(self.brokers.nodes.values()))
        cause = f"{topic} has fewer in-sync replicas"
        before = [worker.output().count(cause) for worker in self.workers]
        configure_topic(self.brokers.address, topic, "min.insync.replicas", 3)
        node.stop()
        for worker, count in zip(self.workers, before, strict=True):
            wait_until(lambda worker=worker, count=count: worker.output().count(cause) > count, cause, PATIENCE)
            assert http_get(f"http://127.0.0.1:{worker.port}/healthz")[0] == 200
        self.brokers.start(node)
        self.await_checkpoints()
        configure_topic(self.brokers.address, topic, "min.insync.replicas", 2)

    def lose_every_broker(self):
        for node in self.brokers.nodes.values():
            node.kill()
        self.brokers.start(*self.brokers.nodes.values())
        self.await_checkpoints()


WORKER_FAULTS = (
    Faults.kill,
    Faults.kill_inside_checkpoint,
    Faults.kill_during_rebalance,
    Faults.kill_all,
    Faults.terminate,
    Faults.scale_to_three_and_back,
    Faults.freeze,
    Faults.freeze_inside_checkpoint,
    Faults.refuse_changelog_writes,
)
BROKER_FAULTS = (
    Faults.lose_leader,
    Faults.lose_coordinator,
    Faults.lose_controller,
    Faults.freeze_broker,
    Faults.rolling_restart,
    Faults.replace_every_broker,
    Faults.lose_two_then_the_third,
    Faults.lose_every_broker,
    Faults.too_few_in_sync,
)
