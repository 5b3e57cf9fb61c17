"""`stream-kde fit` on large CSV files."""

import contextlib
import json
import resource
import statistics
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.lab import Lab
from benchmarks.library import draw
from benchmarks.measure import BenchmarkError, Timing, interleaved, megabytes, say, seconds
from benchmarks.records.rows import stream_names
from stream_kde.study.findings import Table

_STREAMS = 10
_ROWS_AT_A_TIME = 100_000


def write_csv(path: Path, rows: int) -> Path:
    say(f"Writing {rows:,} rows...")
    random, names = np.random.default_rng(0), np.array(stream_names(_STREAMS))
    with path.open("w") as file:
        file.write("stream,value,covariate\n")
        for written in range(0, rows, _ROWS_AT_A_TIME):
            size = min(_ROWS_AT_A_TIME, rows - written)
            columns = [column.tolist() for column in (random.choice(names, size), *draw(random, size, covariate=True))]
            file.write("".join(map("%s,%.4f,%.4f\n".__mod__, zip(*columns, strict=True))).replace("nan", ""))
    return path


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _fit(lab: Lab, path: Path, rows: int) -> tuple[Timing, int]:
    """The whole command, start-up included, and its peak memory."""
    wall, cpu, peak = time.monotonic(), _children_cpu(), 0
    columns = ["--value", "value", "--covariate", "covariate", "--stream-column", "stream"]
    child = lab.start("stream_kde", "fit", path, *columns, "--json")
    process = psutil.Process(child.process.pid)
    while child.running:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    timing = Timing(rows, time.monotonic() - wall, _children_cpu() - cpu)
    counted = sum(json.loads(line)["count"] for line in child.output().splitlines() if line.startswith("{"))
    if counted != rows:
        raise BenchmarkError(f"fit counted {counted:,} of {rows:,} rows:\n{child.last_lines(3)[-500:]}")
    return timing, peak


def fit(lab: Lab) -> list[Table]:
    paths = {rows: write_csv(lab.folder / f"{rows}.csv", rows) for rows in lab.sizes.csv_rows}
    runs = interleaved({f"{rows:,}": partial(_fit, lab, path, rows) for rows, path in paths.items()}, lab.sizes.repeats)
    rows = []
    for (name, each), path in zip(runs.items(), paths.values(), strict=True):
        timings, peaks = zip(*each, strict=True)
        cpu, wall = statistics.median(run.cpu for run in timings), statistics.median(run.wall for run in timings)
        rows.append([name, megabytes(path.stat().st_size), seconds(cpu), seconds(wall), megabytes(max(peaks))])
    return [Table("`fit` on a CSV file", ["rows", "file", "CPU time", "wall time", "peak memory"], rows)]
