"""How often drift is flagged, by simulation: python -m benchmarks.drift"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from stream_kde import StreamKDE

BEFORE = 20_000


def flagged(seed: int, after: int, missing: bool, shift: float = 0.0, flip: bool = False, known: bool = True) -> bool:
    """One stream of standard normal values. Half may go missing, by a covariate with correlation 0.8."""
    rng = np.random.default_rng(seed)
    before = BEFORE + int(rng.integers(1024))  # so that the change falls anywhere in a block
    later = np.arange(before + after) >= before
    covariate = rng.standard_normal(later.size)
    values = 0.8 * covariate + 0.6 * rng.standard_normal(later.size) + shift * later
    chance = 0.1 + 0.8 * ndtr(np.where(later & flip, 1.5, -1.5) * covariate)
    kde = StreamKDE()
    kde.update(values, rng.random(later.size) < chance if missing else None, covariate if missing and known else None)
    return bool(kde.snapshot()["drift"]["flagged"])


def slower_flagged(seed: int, share: float) -> bool:
    """Log-normal values, of which this share is 100 times larger among the last 2,000."""
    rng = np.random.default_rng(seed)
    values = rng.lognormal(size=BEFORE + int(rng.integers(1024)) + 2000)
    values[-2000:] *= np.where(rng.random(2000) < share, 100, 1)
    kde = StreamKDE()
    kde.update(values)
    return bool(kde.snapshot()["drift"]["flagged"])


CASES: dict[str, Callable[[int], bool]] = {
    "steady, nothing missing": lambda seed: flagged(seed, 0, False),
    "steady, half missing": lambda seed: flagged(seed, 0, True),
    "shift of 0.5 sd, 1,000 events later, nothing missing": lambda seed: flagged(seed, 1000, False, 0.5),
    "shift of 0.5 sd, 1,000 events later, half missing": lambda seed: flagged(seed, 1000, True, 0.5),
    "shift of 0.5 sd, 2,000 events later, half missing": lambda seed: flagged(seed, 2000, True, 0.5),
    "3% become 100 times larger, 2,000 events later": lambda seed: slower_flagged(seed, 0.03),
    "1% do": lambda seed: slower_flagged(seed, 0.01),
    "the other half goes missing, 2,000 events later": lambda seed: flagged(seed, 2000, True, flip=True),
    "the same with the covariate withheld": lambda seed: flagged(seed, 2000, True, flip=True, known=False),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 streams a row instead of 400")
    streams = 20 if parser.parse_args(arguments).quick else 400
    print(f"| Stream | Flagged, of {streams} |\n|---|---|")
    for name, case in CASES.items():
        print(f"| {name} | {sum(map(case, range(streams)))} |", flush=True)


if __name__ == "__main__":
    main()
