"""What a long, steady stream chooses once a block rather than at each read.

The choices are made from the whole blocks alone, when a read first needs them. So they are part of no state, and a
snapshot is the same whether or not, and however often, the stream was read before. They are a few numbers. All the
events are still drawn, and the bandwidths are still blended afresh at each point.
"""

from typing import NamedTuple

from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.dependence import Inflation
from stream_kde.estimator.sketch.histogram.warp import FEWEST_IN_PEAK
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing import kaplan_meier, noise
from stream_kde.estimator.smoothing.auto.global_cv import Layout, lay_out
from stream_kde.estimator.smoothing.sample import WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties

LONG = 8  # blocks that a stream must remember
MOST_GROWTH = 1 + 2 / LONG  # of the mass, by the pending events


class Plan(NamedTuple):
    inflation: Inflation
    layout: Layout | None = None  # None leaves it to be chosen from all the events


def plan_for(sketch: Sketch, finished: Recursion) -> Plan:
    """`finished` is the sketch's recursion with its pending events."""
    blocks = sketch.recursion
    if not _is_steady(blocks, finished, sketch.block):
        return Plan(finished.inflation())
    if sketch.planned is None or sketch.planned[0] != blocks.count:
        inflation = blocks.inflation()
        sketch.planned = blocks.count, Plan(inflation, _layout(blocks, inflation))
    return sketch.planned[1]


def _is_steady(blocks: Recursion, finished: Recursion, block: int) -> bool:
    """Whether there are pending events, and they are few and like the rest.

    They overflow no cell, set no new extreme, and too few of them fall where nothing was to make a peak there.
    """
    return (
        finished.count > blocks.count
        and blocks.weighting.remembered(blocks.count) >= LONG * block
        and (finished.horizon, finished.low, finished.high) == (blocks.horizon, blocks.low, blocks.high)
        and blocks.spare_points - finished.spare_points < FEWEST_IN_PEAK
        and finished.histogram.mass.sum() < MOST_GROWTH * blocks.histogram.mass.sum()
    )


def _layout(blocks: Recursion, inflation: Inflation) -> Layout | None:
    if blocks.options.bandwidth != "auto" or (placed := kaplan_meier.placed(blocks).recursion) is None:
        return None
    sample = sort_ties(WeightedSpans.of(placed.histogram), placed, inflation)
    return lay_out(sample.dispersed(noise.of_sample(sample, inflation)), placed)[1] if sample.smoothed else None
