import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.optimize import minimize_scalar
from scipy.special import binom

from premwatch.quant.arfima import Forecaster, fit_d


def covariance_root(d, count):
    lags = np.arange(1, count)
    return cholesky(toeplitz(np.r_[1, np.cumprod((lags - 1 + d) / (lags - d))]), lower=True)


def sample(d, count, seed=0):
    return 1e-4 + 1e-5 * covariance_root(d, count) @ np.random.default_rng(seed).normal(size=count)


def stepwise(series, d, steps):
    """The autoregression, one day at a time."""
    mean = np.mean(series)
    values = list(series - mean)
    for _ in range(steps):
        lags = np.arange(1, len(values) + 1)
        values.append(-(binom(d, lags) * (-1.0) ** lags) @ values[::-1])
    return mean + np.array(values[len(series) :])


def test_d_maximises_the_likelihood_written_with_the_whole_covariance_matrix():
    series = sample(0.35, 200)

    def deviance(d):
        root = covariance_root(d, 200)
        errors = solve_triangular(root, series - series.mean(), lower=True)
        return np.log(np.mean(errors**2)) + 2 * np.log(np.diag(root)).mean()

    best = minimize_scalar(deviance, bounds=(0, 0.499), options={"xatol": 1e-7}).x
    assert fit_d(series) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("d", [0.1, 0.4])
def test_a_known_d_is_recovered(d):
    # Three standard errors of √(6 / π²n).
    assert fit_d(sample(d, 2000)) == pytest.approx(d, abs=0.052)


def test_forecasts_equal_the_stepwise_autoregression_on_the_days_known_then():
    series = sample(0.4, 300)
    forecaster = Forecaster(series, 0.4)
    origins, steps = np.array([0, 50, 120, 299]), np.array([3, 21, 250, 21])
    expected = [
        stepwise(series[: t + 1], 0.4, n).sum() for t, n in zip(origins, steps, strict=True)
    ]
    assert forecaster.total(origins, steps) == pytest.approx(expected, rel=1e-9)
    assert forecaster.path(30) == pytest.approx(stepwise(series, 0.4, 30), rel=1e-9)


def test_days_that_were_not_measured_bring_no_news():
    series = sample(0.4, 300)
    later = Forecaster(np.r_[series, np.nan, np.nan], 0.4).path(10)
    assert later == pytest.approx(Forecaster(series, 0.4).path(12)[2:], rel=1e-9)


def test_after_a_day_that_was_not_measured_the_total_is_still_the_sum_of_the_path():
    forecaster = Forecaster(np.r_[sample(0.4, 30), np.nan, 2e-4], 0.4)
    total = forecaster.total(np.array([31]), np.array([5]))
    assert total == pytest.approx([forecaster.path(5).sum()], rel=1e-9)
