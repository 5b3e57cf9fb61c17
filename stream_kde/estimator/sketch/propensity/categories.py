"""The windows' name for `Covariates`."""

from stream_kde.estimator.sketch.covariates import Covariates as Categories

__all__ = ["Categories"]
