"""Starting the peers on a full topic, and checking what they counted.

A peer times itself until its last event. Unlike our worker, it is not charged for a last checkpoint.
"""

import contextlib
import json
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.lab import PATIENCE_SECONDS, Lab
from benchmarks.measure import BenchmarkError, Timing, say
from benchmarks.sizes import Workload
from stream_kde.local.java import find_java, jars_of

_KAFKA_STREAMS = Path(__file__).with_name("kafka_streams")
_JAVA_OPTIONS = (
    "-Xms1g",
    "-Xmx1g",
    "-XX:+UseParallelGC",
    "--add-modules=jdk.incubator.foreign",  # DataSketches needs it, and only Java 17 has it
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
)


def loop(lab: Lab, workload: Workload, shape: str = "plain") -> Timing:
    job = lab.settings.broker, lab.topic(workload), lab.new_name("loop"), workload.records, shape
    child = lab.start("benchmarks.peers.loop", *job)
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(PATIENCE_SECONDS)
    if child.kill():
        raise BenchmarkError(f"the loop did not finish:\n{child.last_lines()}")
    return _checked("confluent-kafka loop", workload, **json.loads(child.last_lines(1)))


@contextlib.contextmanager
def kafka_streams(lab: Lab, workload: Workload) -> Iterator[Callable[[], Timing]]:
    """One JVM does every run, after one over the whole topic that warms it up. It needs JDK 17."""
    jars = jars_of((_KAFKA_STREAMS / "pom.xml").read_bytes())
    job = lab.settings.broker, lab.topic(workload), workload.records, lab.folder / "kafka-streams"
    command = find_java(), *_JAVA_OPTIONS, "-cp", jars / "*", _KAFKA_STREAMS / "Sketches.java", *job
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as java:

        def run() -> Timing:
            print(lab.new_name("kafka-streams"), file=java.stdin, flush=True)
            if not (line := java.stdout.readline()):
                raise BenchmarkError("Kafka Streams did not finish. Its errors are above")
            result = json.loads(line)
            return _checked(f"Kafka Streams, compiling for {result.pop('compiling'):.1f} s", workload, **result)

        try:
            run()
            yield run
        finally:
            java.kill()


def _checked(name: str, workload: Workload, items: int, wall: float, cpu: float) -> Timing:
    if items != (total := workload.streams * workload.per_stream):
        raise BenchmarkError(f"{name} counted {items:,} of {total:,} events")
    say(f"{name}: {wall:.1f} s, {cpu:.1f} s of CPU")
    return Timing(workload.observations, wall, cpu)
