import numpy as np
import pytest

from premwatch.quant.weights import (
    equity_premium,
    fit_weights,
    observation_weights,
    premium_regressors,
)

ORDERS = np.arange(2, 7)


@pytest.mark.parametrize(
    ("p", "mu", "sigma", "gross"),
    [(2 / 3, 0.05, 0.15, 1.03), (0.2, 0.02, 0.2, 1.0), (0.9, 0.08, 0.1, 1.05)],
)
def test_tetlocks_two_state_example_is_recovered_exactly(p, mu, sigma, gross):
    high, low = mu + sigma * ((1 - p) / p) ** 0.5, mu - sigma * (p / (1 - p)) ** 0.5
    q = -low / (high - low)
    moments = (q * high**ORDERS + (1 - q) * low**ORDERS) / gross
    premium = moments[0] * gross - (sigma**2 + mu**2)

    weight = premium / premium_regressors(moments, np.array(1 / gross))[0]

    assert weight == pytest.approx(-gross * mu / (low * high), rel=1e-12)
    assert equity_premium(moments, [weight]) == pytest.approx(mu, rel=1e-12)


def economies(weights, days=300, horizons=3, seed=0):
    """Many-state markets whose pricing kernel is one over the growth-optimal return."""
    rng = np.random.default_rng(seed)
    risk_neutral = rng.dirichlet(np.ones(9), (days, horizons))[..., None]
    states = rng.normal(0, 0.06, (days, horizons, 9, 1))
    powers = (states - np.sum(risk_neutral * states, axis=2, keepdims=True)) ** np.arange(1, 7)
    moments = np.sum(risk_neutral * powers, axis=2, keepdims=True)
    gross = rng.uniform(1, 1.05, (days, horizons, 1))
    growth = gross + (powers - moments)[..., : len(weights)] @ weights
    physical = np.sum(risk_neutral * (growth / gross)[..., None] * powers, axis=2)
    moments = moments[:, :, 0]
    return moments[..., 1:] / gross, 1 / gross[..., 0], moments[..., 1] - physical[..., 1], physical


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_economys_weights_and_its_true_equity_premium_are_recovered(order):
    weights = np.array([1.8, -2.5, 3.0, -4.0][:order])
    moments, discount, premium, physical = economies(weights)
    intercepts = np.array([1e-3, 0, -2e-3])
    regressors = premium_regressors(moments, discount)[..., :order]

    fit = fit_weights(premium + intercepts, regressors, np.linspace(1, 2, 300))

    assert fit.weights == pytest.approx(weights, rel=1e-7)
    assert fit.intercepts == pytest.approx(intercepts, abs=1e-10)
    assert equity_premium(moments, fit.weights) == pytest.approx(physical[..., 0], rel=1e-6)


def test_the_fit_equals_feasible_gls_written_with_kronecker_products():
    rng = np.random.default_rng(1)
    x, weight = rng.normal(size=(80, 3, 2)), rng.uniform(0.2, 3, 80)
    y = x @ [2, -1] + rng.normal(size=(80, 3)) @ rng.normal(size=(3, 3))
    design = np.c_[x.reshape(-1, 2), np.tile(np.eye(3), (80, 1))]

    def solve(covariance):
        precision = np.kron(np.diag(weight), np.linalg.inv(covariance))
        return np.linalg.solve(design.T @ precision @ design, design.T @ precision @ y.ravel())

    errors = y - (design @ solve(np.eye(3))).reshape(y.shape)
    expected = solve(errors.T * weight @ errors)
    fit = fit_weights(y, x, weight)
    assert np.r_[fit.weights, fit.intercepts] == pytest.approx(expected, rel=1e-6)
    assert fit_weights(y / 1e5, x / 1e5, weight).weights == pytest.approx(fit.weights)


def test_moments_that_never_change_give_no_weights():
    premium = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.raises(np.linalg.LinAlgError):
        fit_weights(premium, np.full((50, 2, 1), 1e-4), np.ones(50))


def test_an_observation_counts_half_after_1250_days_or_at_twice_the_variance():
    weights = observation_weights(np.array([0.0, 1250, 0]), np.array([1e-3, 1e-3, 2e-3]))
    assert weights / weights[0] == pytest.approx([1, 0.5, 0.5])


@pytest.mark.parametrize("horizons", [1, 3])
def test_one_horizon_or_several_that_move_as_one_give_the_plain_weighted_line(horizons):
    x, y, weight = np.random.default_rng(2).uniform(1, 2, (3, 40))
    fit = fit_weights(
        np.tile(y[:, None], horizons), np.tile(x[:, None, None], (horizons, 1)), weight
    )
    assert [*fit.weights, fit.intercepts[0]] == pytest.approx(np.polyfit(x, y, 1, w=weight**0.5))
