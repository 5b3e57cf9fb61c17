"""What the figures were measured on, and what else it was doing."""

import contextlib
import os
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import psutil

from stream_kde.estimator.sketch.histogram import twins

LIBRARIES = (
    "stream-kde",
    "numpy",
    "aiokafka",
    "faust-streaming",
    "msgspec",
    "confluent-kafka",
    "datasketches",
    "ddsketch",
    "KDEpy",
    "cavro",
    "protobuf",
    "line-protocol-parser",
)


def describe() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}, compiled modules: {'yes' if twins.compiled else 'no'}.\n"
        f"{', '.join(_versions())}."
    )


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _versions() -> Iterator[str]:
    for name in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield f"{name} {metadata.version(name)}"


def others_cpu_seconds() -> float:
    """A running total of the CPU time of everything but this process and its children."""
    machine = psutil.cpu_times()
    busy = machine.user + machine.nice + machine.system
    ours, me = 0.0, psutil.Process()
    for process in (me, *me.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            times = process.cpu_times()
            ours += times.user + times.system + times.children_user + times.children_system
    return busy - ours
