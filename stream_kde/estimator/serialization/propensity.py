"""The covariates' names and the propensity models, as stored."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST, Floats
from stream_kde.estimator.options import Options
from stream_kde.estimator.serialization.arrays import (
    StoredHistogram,
    StoredRows,
    are_weights,
    packed,
    require,
    unpacked,
)
from stream_kde.estimator.sketch.categories import FIRST_NAMED, MOST_CATEGORIES, POOLED, Categories
from stream_kde.estimator.sketch.covariates import Covariate, Covariates
from stream_kde.estimator.sketch.propensity import PropensityModel
from stream_kde.estimator.sketch.propensity.additive import AdditivePropensity, design, link, summary, terms
from stream_kde.estimator.sketch.propensity.choice import ChosenPropensity
from stream_kde.estimator.sketch.propensity.ids import IdTally
from stream_kde.estimator.sketch.propensity.protocol import FLOOR
from stream_kde.estimator.sketch.propensity.strata import COVARIATE_ROWS, DISCRETE_ROWS, StratifiedPropensity
from stream_kde.estimator.sketch.propensity.trend import Trend
from stream_kde.fields import MOST_COVARIATES

_Slot = Annotated[int, msgspec.Meta(ge=0, lt=MOST_COVARIATES)]
_MOST_GROUPS = 1000


class _Stored(Struct, forbid_unknown_fields=True, omit_defaults=True):
    pass


class StoredCovariate(_Stored):
    """Text is UTF-8, but for lone surrogates, which Python's text may hold."""

    name: bytes | None = None
    categories: list[bytes] = []

    @classmethod
    def of(cls, covariate: Covariate) -> "StoredCovariate":
        name = None if covariate.name is None else covariate.name.encode(errors="surrogatepass")
        return cls(name, [category.encode(errors="surrogatepass") for category in covariate.categories.names])

    def restore(self) -> Covariate:
        name = None if self.name is None else self.name.decode(errors="surrogatepass")
        categories = [category.decode(errors="surrogatepass") for category in self.categories]
        require(len(set(categories)) == len(categories) <= MOST_CATEGORIES, "categories")
        return Covariate(name, Categories(categories, shorten=name is not None))


def restore_covariates(stored: list[StoredCovariate], overflowed: bool) -> Covariates:
    require(len({covariate.name for covariate in stored}) == len(stored) <= MOST_COVARIATES, "covariates")
    return Covariates([covariate.restore() for covariate in stored], overflowed)


class StoredStrata(_Stored, tag="strata", tag_field="kind"):
    covariate: StoredHistogram
    discrete: StoredRows
    discrete_capacity: bytes
    propensity: bytes
    group: bytes

    @classmethod
    def of(cls, model: StratifiedPropensity) -> "StoredStrata":
        return cls(
            StoredHistogram.of(model.covariate, COVARIATE_ROWS),
            StoredRows.of(DISCRETE_ROWS, model.discrete),
            packed(model.discrete_capacity),
            packed(model.propensity),
            packed(model.group),
        )

    def restore(self, options: Options, covariates: Covariates) -> StratifiedPropensity:
        categories = sum(len(categories.names) for _, categories in covariates.slots[:1])
        covariate = self.covariate.restore(COVARIATE_ROWS)
        discrete = self.discrete.restore(DISCRETE_ROWS)
        capacity = unpacked(self.discrete_capacity, np.int32)
        propensity = unpacked(self.propensity)
        group = unpacked(self.group, np.int32)
        require(FIRST_NAMED <= discrete.shape[1] == capacity.size <= FIRST_NAMED + categories, "number of categories")
        require(covariates.slots or not (covariate.mass.any() or discrete[:, POOLED:].any()), "covariate")
        require(are_weights(discrete) and capacity.min() >= 0, "sums of categories")
        require(propensity.size == group.size == capacity.size + covariate.size, "number of strata")
        require(
            ((propensity >= FLOOR) & (propensity <= 1) & (group >= 0) & (group < _MOST_GROUPS)).all(), "propensities"
        )
        return StratifiedPropensity(options.method == "recursive", covariate, discrete, capacity, propensity, group)


class StoredTerm(_Stored):
    kind: str
    slots: tuple[_Slot, ...]
    table: StoredRows
    points: bytes = b""

    def restore(self, into: terms.Terms, covariates: Covariates) -> None:
        key, table, points = terms.Key(self.kind, self.slots), self.table.restore(terms.ROWS), _rising(self.points)
        slots = {terms.INTERCEPT: 0, terms.PAIR: 2}.get(key.kind, 1)
        is_new = key.kind in terms.KINDS and key not in into.tables and len(set(key.slots)) == len(key.slots) == slots
        require(is_new and all(slot < len(covariates.slots) for slot in key.slots), "term")
        require(are_weights(np.abs(table)) and are_weights(table[terms.PRECISION :]), "sums of a term")
        if key.kind == terms.CATEGORY:
            fits = 0 < table.shape[1] <= FIRST_NAMED + len(covariates.slots[key.slots[0]].categories.names)
        elif slots == 1:
            fits = 1 < table.shape[1] == points.size + 1 <= MOST_CATEGORIES + 1
            into.points[key] = points
        else:
            fits = table.shape[1] == design.GRADES**slots
        require(fits, "size of a term")
        into.tables[key] = table


class StoredAdditive(_Stored, tag="additive", tag_field="kind"):
    terms: list[StoredTerm]
    link: bytes
    totals: bytes

    @classmethod
    def of(cls, model: AdditivePropensity) -> "StoredAdditive":
        points = {key: packed(each) for key, each in model.terms.points.items()}
        stored = [
            StoredTerm(key.kind, key.slots, StoredRows.of(terms.ROWS, table), points.get(key, b""))
            for key, table in sorted(model.terms.tables.items())
        ]
        return cls(stored, packed(model.link), packed(model.totals))

    def restore(self, options: Options, covariates: Covariates) -> AdditivePropensity:
        restored = terms.Terms()
        for term in self.terms:
            term.restore(restored, covariates)
        has_intercept = terms.Key(terms.INTERCEPT, ()) in restored.tables
        require(covariates.slots and has_intercept == bool(self.terms), "terms")
        sums = _table(self.link, link.SHAPE[1]), _table(self.totals, len(summary.GROUPS))
        return AdditivePropensity(restored, *sums)


class StoredPropensity(_Stored):
    model: StoredStrata | StoredAdditive
    ids: bytes = b""
    id_counts: bytes = b""
    trends: dict[_Slot, Trend] = {}

    @classmethod
    def of(cls, chosen: PropensityModel) -> "StoredPropensity":
        assert isinstance(chosen, ChosenPropensity)
        model, tally = chosen.model, chosen.tally
        stored = StoredStrata.of(model) if isinstance(model, StratifiedPropensity) else StoredAdditive.of(model)
        return cls(stored, packed(tally.ids), packed(tally.counts), dict(sorted(chosen.trends.items())))

    def restore(self, options: Options, covariates: Covariates) -> ChosenPropensity:
        ids = _rising(self.ids)
        require(ids.size <= MOST_CATEGORIES, "ids")
        for slot, trend in self.trends.items():
            counts = np.array([trend.rises, trend.falls], float)
            require(slot < len(covariates.slots) and abs(trend.highest) <= LARGEST and are_weights(counts), "trend")
        tally = IdTally(ids, _table(self.id_counts, ids.size))
        return ChosenPropensity(self.model.restore(options, covariates), tally, self.trends)


def _rising(data: bytes) -> Floats:
    numbers = unpacked(data)
    require((np.abs(numbers) <= LARGEST).all() and (numbers[1:] > numbers[:-1]).all(), "knots or ids")
    return numbers


def _table(data: bytes, columns: int) -> Floats:
    """Two rows of sums."""
    sums = unpacked(data)
    require(sums.size == 2 * columns and are_weights(sums), "sums of the propensity")
    return sums.reshape(2, columns)
