"""The propensity: an event's chance of being observed. Its value is weighted by the inverse (Horvitz and Thompson).

The rest of the estimator knows a model only through `PropensityModel`. `strata` has the one that there is.
"""

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch.propensity.categories import CATEGORY
from stream_kde.estimator.sketch.propensity.protocol import Missingness, Outlook, PropensityModel
from stream_kde.estimator.sketch.propensity.strata import StratifiedPropensity
from stream_kde.fields import COVARIATE, PROPENSITY

__all__ = ["Missingness", "Outlook", "PropensityModel", "explains_missing", "start_model"]


def explains_missing(events: Columns) -> bool:
    """Whether any of the events has something for a model to work with."""
    return any(map(events.has, (COVARIATE.name, CATEGORY, PROPENSITY.name)))


def start_model(options: Options, events: float, weight: float, observed: float) -> PropensityModel:
    """A model that has seen so many events with no covariate, of this weight, of which so much was observed."""
    return StratifiedPropensity.start(options.method == "recursive", events, weight, observed)
