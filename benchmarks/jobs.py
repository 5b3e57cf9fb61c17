"""Jobs for the library that any release can run. As a program, it times each job whose name it is sent."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

from stream_kde import StreamKDE

ARRAY = 100_000
_YOUNG_STREAMS = 100
_SNAPSHOTS = 10


def jobs(array_values: int, scalar_values: int) -> dict[str, Callable[[], object]]:
    random = np.random.default_rng(0)
    score = random.normal(size=array_values)
    values = np.exp(3 + score / 2)
    cause = 0.8 * score + 0.6 * random.normal(size=array_values)
    thinned = np.where(random.random(array_values) < 1 / (1 + np.exp(1 - cause)), np.nan, values)
    scalars = values[:scalar_values].tolist()
    grown = StreamKDE()
    grown.update(values[:20_000])

    def arrays(given: np.ndarray, covariate: np.ndarray | None = None) -> None:
        kde = StreamKDE()
        for start in range(0, given.size, ARRAY):
            run = slice(start, start + ARRAY)
            kde.update(given[run], covariate=None if covariate is None else covariate[run])

    def one_by_one() -> None:
        update = StreamKDE().update
        for value in scalars:
            update(value)

    def young_streams() -> None:
        for stream in range(_YOUNG_STREAMS):
            kde = StreamKDE()
            for piece in np.split(thinned[stream * 500 :][:2400], 4):
                kde.update(piece)

    return {
        "arrays": lambda: arrays(values),
        "arrays with a covariate": lambda: arrays(thinned, cause),
        "scalars": one_by_one,
        "new streams of 2,400 events": young_streams,
        "a snapshot at n = 20,000": lambda: [grown.snapshot() for _ in range(_SNAPSHOTS)],
    }


if __name__ == "__main__":
    known = jobs(*map(int, sys.argv[1:]))
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        known[line.strip()]()
        print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]), flush=True)
