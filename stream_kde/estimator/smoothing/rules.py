"""The bandwidth rules, by name. CONTRIBUTING.md says how to add one."""

from collections.abc import Callable

from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.auto import local_cv
from stream_kde.estimator.smoothing.curve import Smoothed
from stream_kde.estimator.smoothing.gaussian import plugin
from stream_kde.estimator.smoothing.sample import Sample

Rule = Callable[[Sample, Recursion], Smoothed]

RULES: dict[str, Rule] = {
    "auto": local_cv.smooth,
    "plugin": plugin.smooth_global,
    "local": plugin.smooth_local,
}
