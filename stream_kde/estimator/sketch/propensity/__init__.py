"""The propensity: an event's chance of being observed. Its value is weighted by the inverse (Horvitz and Thompson).

The rest of the estimator knows a model only through `PropensityModel`. `choice` has the one that it starts with,
which works with `strata` for one covariate and with `additive` for several.
"""

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS
from stream_kde.estimator.sketch.propensity.choice import ChosenPropensity
from stream_kde.estimator.sketch.propensity.protocol import Missingness, Outlook, PropensityModel
from stream_kde.estimator.sketch.propensity.strata import StratifiedPropensity
from stream_kde.fields import PROPENSITY

__all__ = ["Missingness", "Outlook", "PropensityModel", "explains_missing", "start_model"]


def explains_missing(events: Columns) -> bool:
    """Whether any of the events has something for a model to work with. The first covariate to come is in slot 0."""
    return any(map(events.has, (NUMBER_COLUMNS[0], CATEGORY_COLUMNS[0], PROPENSITY.name)))


def start_model(options: Options, events: float, weight: float, observed: float) -> PropensityModel:
    """A model that has seen so many events with no covariate, of this weight, of which so much was observed."""
    return ChosenPropensity(StratifiedPropensity.start(options.method == "recursive", events, weight, observed))
