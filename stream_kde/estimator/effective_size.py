"""How many independent, equally weighted values a weighted sum is worth."""

from typing import Any

import numpy as np

_TINY = 1e-300  # stands in for a sum of squares that is zero


def effective_size(total: Any, square: Any) -> Any:
    """n_eff = (sum of w)^2 / (sum of w^2), for numbers or arrays (Kish's effective sample size). No weight gives 0."""
    return total * total / np.maximum(square, _TINY)


def effective_count(total: float, square: float) -> float:
    """The effective size of a whole sample, which is at least 1 unless the sample is empty."""
    return max(float(total * total / max(square, _TINY)), 1.0) if total > 0 else 0.0
