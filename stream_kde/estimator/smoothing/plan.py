"""What a steady stream chooses once a block rather than at each read.

A young stream chooses the frame of `auto`. A long one grows so slowly that it can choose the blend of bandwidths too,
and measure its dependence.

The choices are made from the whole blocks alone, when a read first needs them. So they are part of no state, and a
snapshot is the same whether or not, and however often, the stream was read before. All the events are still drawn.
"""

from typing import NamedTuple

from stream_kde.arrays import gaps
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.dependence import Inflation
from stream_kde.estimator.sketch.histogram.warp import FEWEST_IN_PEAK
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing import kaplan_meier, noise
from stream_kde.estimator.smoothing.auto import local_cv
from stream_kde.estimator.smoothing.auto.axis import WarpedSample
from stream_kde.estimator.smoothing.auto.choice import Choice, Frame
from stream_kde.estimator.smoothing.sample import WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties

# Blocks that a stream must remember: to plan at all, and to be long.
SHORTEST = 1
LONG = 16


class Plan(NamedTuple):
    inflation: Inflation
    choice: Choice | Frame | None = None  # None leaves it to be chosen from all the events


def plan_for(sketch: Sketch, finished: Recursion) -> Plan:
    """`finished` is the sketch's recursion with its pending events."""
    blocks = sketch.recursion
    age = blocks.weighting.remembered(blocks.count) / sketch.block if blocks.count else 0.0
    is_long = age >= LONG
    if age < SHORTEST or not _is_steady(blocks, finished, is_long):
        return Plan(finished.inflation())
    if sketch.planned is None or sketch.planned[0] != blocks.count:
        inflation = blocks.inflation()
        sketch.planned = blocks.count, Plan(inflation, _choice(blocks, inflation, is_long))
    plan: Plan = sketch.planned[1]
    return plan if is_long else Plan(finished.inflation(), plan.choice)


def _is_steady(blocks: Recursion, finished: Recursion, is_long: bool) -> bool:
    """Whether there are pending events, and they are like the rest.

    They overflow no cell, and too few of them fall where nothing was to make a peak there. A young stream's tails are
    full of gaps, so each of its empty cells is judged by itself.
    """
    if finished.count == blocks.count or finished.is_rebinned:
        return False
    if blocks.spare_points - finished.spare_points < FEWEST_IN_PEAK:
        return True
    pieces = gaps(finished.histogram.edges.searchsorted(blocks.histogram.edges))  # each new point makes two more
    return not is_long and pieces.max() // 2 < FEWEST_IN_PEAK


def _choice(blocks: Recursion, inflation: Inflation, is_long: bool) -> Choice | Frame | None:
    if blocks.options.bandwidth != "auto" or (placed := kaplan_meier.placed(blocks).recursion) is None:
        return None
    sample = sort_ties(WeightedSpans.of(placed.histogram), placed, inflation)
    if not sample.smoothed:
        return None
    sample = sample.dispersed(noise.of_sample(sample, inflation))
    if not is_long:
        return Frame.of(WarpedSample.fitted(sample, placed))
    choice, _ = local_cv.choose(sample, placed)
    return choice.compact()
