"""The simulated Aquitaine cohort of HIV-1 patients: repeated measures, of which 30% are missing."""

import math

import numpy as np
from scipy.special import ndtr

from stream_kde.study.findings import Findings, Panel, Series, Table, digits
from stream_kde.study.reference import Floats
from stream_kde.study.trials import ESTIMATORS, Run, densities, hide, weighted_error

SUBJECTS = 100
LAST_TIME = 6.0
INTERCEPT, SLOPE = 4.0, -0.5
SUBJECT_VARIANCE, NOISE_VARIANCE = 0.25, 1.0
MISSING = 0.3


def draw_cohort(rng: np.random.Generator) -> Floats:
    """Every measure, subject by subject. The paper asks for 2 to 7 each, with mean 4, and names no law."""
    visits = 2 + rng.binomial(5, 0.4, SUBJECTS)
    subject = rng.normal(0, math.sqrt(SUBJECT_VARIANCE), SUBJECTS).repeat(visits)
    time = rng.uniform(0, LAST_TIME, subject.size)
    return INTERCEPT + SLOPE * time + subject + rng.normal(0, math.sqrt(NOISE_VARIANCE), subject.size)


def true_density(x: Floats) -> Floats:
    """A measure is a uniform variable plus a normal one."""
    low, high = INTERCEPT + SLOPE * LAST_TIME, INTERCEPT
    deviation = math.sqrt(SUBJECT_VARIANCE + NOISE_VARIANCE)
    return (ndtr((x - low) / deviation) - ndtr((x - high) / deviation)) / (high - low)


def cohort(run: Run) -> Findings:
    x = np.linspace(-3, 8, 500)
    truth, complete, thinned = true_density(x), [], []
    for rng in run.repeat("hiv", 1):
        measures = draw_cohort(rng)
        complete.append(densities(x, measures))
        thinned.append(densities(x, hide(measures, MISSING, rng)))

    rows = [
        [f"{missing:.0%}", *map(digits, weighted_error(x, np.array(estimates), truth).mean(axis=0))]
        for missing, estimates in ((0, complete), (MISSING, thinned))
    ]
    note = "MWISE x 1000 against the model's exact density. The paper shows a figure and prints no errors."

    def curves(estimates: Floats) -> list[Series]:
        lines = [Series(name, x, y) for name, y in zip(ESTIMATORS, estimates, strict=True)]
        return [Series("true density", x, truth, "guide"), *lines]

    heights, edges = np.histogram(measures, "fd", density=True)
    histogram = Series("all measures", edges, heights, "histogram")
    panels = [
        Panel(f"one cohort, {MISSING:.0%} missing", [histogram, *curves(np.array(thinned[-1]))], "measure"),
        Panel(f"mean estimate, {MISSING:.0%} missing", curves(np.mean(thinned, axis=0)), "measure"),
    ]
    return Findings([Table("The simulated HIV cohort", ["missing", *ESTIMATORS], rows, note)], [panels])
