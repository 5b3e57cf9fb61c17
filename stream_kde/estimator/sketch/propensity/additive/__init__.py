"""Propensities from several covariates: an additive logistic regression, learned block by block.

    logit p = intercept + a term for each covariate + a term for each pair of them

How it works. `terms` turns events into the `design` matrix of a `regression`: a linear spline for a number, and one
coefficient for each category, id, or cell of a pair. All that is kept of the past is each coefficient's estimate and
precision. `fitting` takes those as the prior, and fits a block. `link` then corrects for a truth that is not logistic.

The block is weighed by the fit that includes it, and the coefficients are barely shrunk. That is not the best
prediction, but it is what makes the weights right on average, as a category's own frequency does: in a sum of weights
noise cancels, and bias does not. For the same reason the memory is short, so the model follows a mechanism that
changes.
"""

from stream_kde.estimator.sketch.propensity.additive.model import AdditivePropensity

__all__ = ["AdditivePropensity"]
