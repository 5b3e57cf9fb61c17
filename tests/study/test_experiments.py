"""The experiments' designs: what they draw, and what they score against."""

import numpy as np
import pytest
from scipy import stats

from stream_kde.study import hiv, printed, tables
from stream_kde.study.laws import LAWS
from stream_kde.study.reference import Reference
from stream_kde.study.trials import Run, weighted_error


def test_repeats_are_seeded_by_case_and_add_up_to_the_whole_progress():
    shares = []
    run = Run(repeats=3, advance=shares.append)
    first, second = ([rng.random() for rng in run.repeat(case, 2)] for case in "ab")
    assert sum(shares) == pytest.approx(1)
    assert len({*first, *second}) == 6
    assert [rng.random() for rng in Run(repeats=2).repeat("b", 1)] == second[:2]
    assert next(Run(repeats=1, seed=1).repeat("a", 1)).random() != first[0]


def test_the_best_fixed_error_matches_a_simulation():
    x, rng = tables.GRIDS["normal"], np.random.default_rng(0)
    samples = [Reference(rng.normal(size=50), gamma0=None) for _ in range(400)]
    simulated = min(
        weighted_error(x, np.array([sample.pdf(x, h) for sample in samples]), stats.norm.pdf(x)).mean()
        for h in (0.4, 0.5, 0.6)
    )
    assert tables.best_fixed_mwise(printed.Cell("normal", 0.5, 100, [])) == pytest.approx(simulated, rel=0.1)


def test_the_misprints_of_tables_1_to_3_are_the_figures_that_no_fixed_bandwidth_reaches():
    for cell in printed.BY_MISSING:
        floor = tables.best_fixed_mwise(cell)
        for estimator, figure in enumerate(cell.figures):
            assert (cell.trusted(estimator) is None) == (float(figure.rstrip("?")) < floor / 2), cell


@pytest.mark.parametrize("law", tables.GRIDS)
def test_table_4_loses_70_percent_and_mostly_low_values(law):
    values, covariate = tables.draw_with_covariate(printed.Cell(law, 0.8, 50_000, []), np.random.default_rng(0))
    missing = np.isnan(values)
    assert missing.mean() == pytest.approx(0.7, abs=0.01)
    assert covariate[missing].mean() < covariate[~missing].mean()
    assert np.nanmean(values) > LAWS[law].mean() + 0.1 * LAWS[law].var() ** 0.5


def test_the_cohort_has_four_measures_a_subject_and_the_stated_density():
    rng = np.random.default_rng(0)
    measures = np.concatenate([hiv.draw_cohort(rng) for _ in range(300)])
    assert measures.size / (300 * hiv.SUBJECTS) == pytest.approx(4, abs=0.03)
    heights, edges = np.histogram(measures, 40, density=True)
    np.testing.assert_allclose(heights, hiv.true_density((edges[1:] + edges[:-1]) / 2), atol=0.01)
