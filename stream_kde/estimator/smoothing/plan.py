"""What a long, steady stream chooses once a block rather than at each read.

The choices are made from the whole blocks alone, when a read first needs them. So they are part of no state, and a
snapshot is the same whether or not, and however often, the stream was read before. All the events are still drawn.
"""

from typing import NamedTuple

from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.dependence import Inflation
from stream_kde.estimator.sketch.histogram.warp import FEWEST_IN_PEAK
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing import kaplan_meier, noise
from stream_kde.estimator.smoothing.auto import local_cv
from stream_kde.estimator.smoothing.auto.choice import Choice
from stream_kde.estimator.smoothing.sample import WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties

LONG = 16  # blocks that a stream must remember


class Plan(NamedTuple):
    inflation: Inflation
    choice: Choice | None = None  # None leaves it to be chosen from all the events


def plan_for(sketch: Sketch, finished: Recursion) -> Plan:
    """`finished` is the sketch's recursion with its pending events."""
    blocks = sketch.recursion
    if not _is_steady(blocks, finished, sketch.block):
        return Plan(finished.inflation())
    if sketch.planned is None or sketch.planned[0] != blocks.count:
        inflation = blocks.inflation()
        sketch.planned = blocks.count, Plan(inflation, _choice(blocks, inflation))
    return sketch.planned[1]


def _is_steady(blocks: Recursion, finished: Recursion, block: int) -> bool:
    """Whether there are pending events, and they are few and like the rest.

    They overflow no cell, and too few of them fall where nothing was to make a peak there.
    """
    return (
        finished.count > blocks.count
        and blocks.weighting.remembered(blocks.count) >= LONG * block
        and not finished.is_rebinned
        and blocks.spare_points - finished.spare_points < FEWEST_IN_PEAK
    )


def _choice(blocks: Recursion, inflation: Inflation) -> Choice | None:
    if blocks.options.bandwidth != "auto" or (placed := kaplan_meier.placed(blocks).recursion) is None:
        return None
    sample = sort_ties(WeightedSpans.of(placed.histogram), placed, inflation)
    if not sample.smoothed:
        return None
    choice, _ = local_cv.choose(sample.dispersed(noise.of_sample(sample, inflation)), placed)
    return choice.compact()
