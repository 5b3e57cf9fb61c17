"""Measure stream-kde beside its peers, and print Markdown tables. Progress goes to standard error."""

import argparse
import dataclasses
import importlib
import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks import files, library, machine, versions
from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError
from benchmarks.records import decoding
from benchmarks.sizes import FULL, QUICK, Sizes
from benchmarks.worker import crowds, distance, live, queries, rebalance, shapes, throughput
from stream_kde.errors import UserError
from stream_kde.local.processes import until_stopped
from stream_kde.study.findings import Table

Section = Callable[[Lab], Iterable[Table]]


def _study(name: str) -> Section:
    """A benchmark that is a command of its own, and prints its own tables."""

    def run(lab: Lab) -> list[Table]:
        importlib.import_module(f"benchmarks.{name}").main(["--quick"] if lab.sizes.quick else [])
        return []

    return run


SECTIONS: dict[str, tuple[Section, str]] = {
    "update": (library.update, "StreamKDE.update against KLL and DDSketch"),
    "snapshot": (library.snapshot, "a few new values and a snapshot, in KLL updates"),
    "decoding": (decoding.decoding, "decoding alone, of every shape of record"),
    "throughput": (throughput.throughput, "the worker against a confluent-kafka loop and Kafka Streams"),
    "windows": (throughput.windows, "the worker with one-minute windows, against without"),
    "queries": (queries.queries, "questions about a day of windows over 100 streams"),
    "arrays": (shapes.arrays, "records of 1,000 under other settings, against the default"),
    "fields": (shapes.fields, "a filter, a time or covariates, against ignoring those fields"),
    "formats": (shapes.formats, "Debezium, Telegraf, line protocol, Avro and Protobuf, against a loop"),
    "freshness": (live.freshness, "from event to snapshot, with 10,000 streams on one worker and on two"),
    "sustained": (live.sustained, "the same for 200 s, and its checkpoints"),
    "partitions": (live.partitions, "the load of freshness on one worker, over up to 300 partitions"),
    "distance": (distance.distance, "the same load, and a light one in bursts, with the broker up to 150 ms away"),
    "rebalance": (rebalance.rebalance, "the pause in reading when a third worker joins"),
    "memory": (crowds.memory, "100,000 streams: memory, changelog and recovery"),
    "streams": (crowds.streams, "the same for 10,000 streams of single events"),
    "scaling": (throughput.scaling, "two workers, many streams and records of 1,000; where the time goes"),
    "delay": (live.delay, "from event to snapshot, at half of full load"),
    "backlog": (throughput.backlog, "rate and memory under short and long backlogs"),
    "refit": (library.refit, "new values and a snapshot against a KDEpy refit"),
    "growth": (library.growth, "time and memory as a stream grows"),
    "fit": (files.fit, "the fit command on large CSV files"),
    "soak": (live.soak, "the worker's memory over ten minutes"),
    "compiled": (versions.compiled, "what each compiled function gains"),
    "release": (versions.release, "the library and the worker against an earlier revision"),
    "accuracy": (_study("accuracy"), "error against other density estimators and sketches"),
    "realistic": (_study("realistic"), "the same on rounded, dependent and real data"),
    "drift": (_study("drift"), "how often drift is flagged, rightly and wrongly"),
}
ON_REQUEST = ("soak", "compiled", "release", "accuracy", "realistic", "drift")


def parse(arguments: Sequence[str] | None) -> tuple[list[str], Sizes]:
    listing = "\n".join(f"  {name:12}{summary}" for name, (_, summary) in SECTIONS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"sections:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"or all; default: all but {', '.join(ON_REQUEST)}"
    )
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats, which give rough figures")
    parser.add_argument("--rounds", type=int, metavar="N", help="how often each contender runs on Kafka")
    parser.add_argument(
        "--shape", action="append", choices=FULL.shapes, help="measure only this shape of record; it can be repeated"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - {*SECTIONS, "all"}:
        parser.error(f"no section is called {unknown.pop()!r}. Choose from: all, {', '.join(SECTIONS)}")
    sizes = QUICK if options.quick else FULL
    if options.rounds:
        sizes = dataclasses.replace(sizes, repeats=options.rounds, shape_repeats=options.rounds)
    if options.shape:
        sizes = dataclasses.replace(sizes, shapes={name: sizes.shapes[name] for name in options.shape})
    if "all" in options.sections:
        return list(SECTIONS), sizes
    return options.sections or [name for name in SECTIONS if name not in ON_REQUEST], sizes


def run_section(lab: Lab, name: str) -> None:
    print(f"## {name}\n", flush=True)
    started, others = time.monotonic(), machine.others_cpu_seconds()
    for table in SECTIONS[name][0](lab):
        print(table.markdown(), end="\n\n", flush=True)
    elapsed = time.monotonic() - started
    cores = max(machine.others_cpu_seconds() - others, 0) / elapsed
    print(f"This took {elapsed:.0f} s, while other programs used {cores:.2f} cores.\n", flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """A section that fails is reported, and the others still run."""
    sections, sizes = parse(arguments)
    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # it warns of each retry on a new topic
    print(machine.describe(), end="\n\n", flush=True)
    failed = False
    with (
        tempfile.TemporaryDirectory(prefix="stream-kde-bench-") as folder,
        Lab(sizes, Path(folder)) as lab,
    ):
        for name in sections:
            try:
                run_section(lab, name)
            except (BenchmarkError, UserError) as error:
                print(f"Failed: {error}\n", flush=True)
                failed = True
    return int(failed)


if __name__ == "__main__":
    with until_stopped():
        sys.exit(main())
    sys.exit("Stopped.")
