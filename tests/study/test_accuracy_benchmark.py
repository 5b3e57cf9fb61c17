"""The accuracy benchmark scores correctly and does not handicap the other libraries."""

import numpy as np
import pytest
from scipy import stats

for module in ("datasketches", "ddsketch", "fastkde", "KDEpy", "statsmodels"):
    pytest.importorskip(module, reason="needs the bench extra")

from benchmarks import accuracy, realistic  # noqa: E402
from benchmarks.density_peers import PEERS, scipy_scott  # noqa: E402
from stream_kde.study.laws import Mixture  # noqa: E402
from stream_kde.study.trials import Run  # noqa: E402


def test_scipy_is_interpolated_without_loss():
    values, x = np.random.default_rng(0).standard_t(3, 500), np.linspace(-30, 30, 2000)
    exact = stats.gaussian_kde(values)(x)
    np.testing.assert_allclose(scipy_scott(values, None, x), exact, atol=2e-4 * exact.max())


@pytest.mark.parametrize(
    "name", ["normal", "lognormal, peers take logs", "exponential, bound given", "normal, true propensities given"]
)
def test_every_library_comes_close_when_it_has_what_it_needs(name):
    case = accuracy.HARD_CASES[name]
    x = case.law.ppf(np.linspace(0.001, 0.999, 500))
    estimates = case.densities(3000, np.random.default_rng(0), x)
    for library, estimate in zip((accuracy.OURS, *PEERS), estimates, strict=True):
        if library.startswith("fastKDE") and "propensities" in name:
            assert np.isnan(estimate).all()
        else:
            assert np.abs(estimate / case.law.pdf(x) - 1).mean() < 0.15, library


def test_the_best_fixed_error_approaches_the_asymptotic_one():
    size = 10**10
    asymptotic = 5 / 4 * (2 * np.sqrt(np.pi) * size) ** -0.8 * (3 / (8 * np.sqrt(np.pi))) ** 0.2
    assert accuracy.best_fixed_mise(Mixture([(1, 0, 1)]), size) == pytest.approx(asymptotic, rel=0.02)


def test_only_weights_or_a_covariate_undo_the_bias_of_quantiles(monkeypatch):
    monkeypatch.setattr(accuracy, "QUANTILE_SIZE", 20_000)
    in_rank, _ = accuracy.quantiles(Run(repeats=1))
    assert (in_rank["lognormal, nothing missing"] < 2).all()
    ours, kll, ddsketch = in_rank["lognormal, missing by a covariate"]
    assert ours < 2 < 10 < min(kll, ddsketch)
    ours, kll, ddsketch = in_rank["lognormal, true propensities given"]
    assert max(ours, ddsketch) < 2
    assert np.isnan(kll)


def test_it_prints_its_tables_and_draws_its_figure(monkeypatch, capsys, tmp_path):
    for cases in ("SHAPES", "HARD_CASES", "QUANTILE_CASES"):
        monkeypatch.setattr(accuracy, cases, dict([next(iter(getattr(accuracy, cases).items()))]))
    accuracy.main(["--quick", "--figure", str(tmp_path / "accuracy.png")])
    printed = capsys.readouterr().out
    assert printed.count("### ") == 6
    assert all(line.count("**") == 2 for line in printed.splitlines() if line.startswith(("| gaussian", "| normal")))
    assert (tmp_path / "accuracy.png").stat().st_size > 10_000


def test_a_quantile_that_is_a_tied_value_has_all_the_ranks_of_that_tie():
    ours, kll, _ = realistic.rank_errors(np.random.default_rng(0).choice([1.0, 2, 3], 5000, p=[0.4, 0.5, 0.1]))
    assert ours == kll == 0
