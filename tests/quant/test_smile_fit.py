from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtri

from premwatch.quant.black import black_price
from premwatch.quant.smile import Mixture
from premwatch.quant.smile_fit import Targets, _convex, _least_squares_above, fit_smile
from tests.support.smiles import ROUNDING, worst_arbitrage


def targets_of(prices, total_vol, reach=3.0):
    strikes = np.exp(total_vol * np.linspace(-reach, reach, 80))
    return Targets(strikes, prices(strikes), np.full(80, 0.003 * total_vol), total_vol)


def flat(total_vol, reach=3.0):
    return targets_of(lambda k: black_price(1.0, k, total_vol, k < 1), total_vol, reach)


def misses(fit, targets):
    return np.abs(fit.mixture.prices(targets.strikes) - targets.prices) / targets.tolerances


@pytest.mark.parametrize("total_vol", [0.0003, 0.01, 0.5])
def test_a_lognormal_comes_back_flat(total_vol):
    smile = fit_smile(flat(total_vol)).mixture
    strikes = np.exp(total_vol * np.linspace(-2, 2, 21))
    np.testing.assert_allclose(smile.total_vols(strikes), total_vol, rtol=0.005)
    assert (smile.masses.sum(), smile.masses @ smile.nodes) == pytest.approx((1, 1), abs=1e-10)


def test_the_two_humps_before_an_event_are_fitted_within_the_spread():
    event = Mixture(np.array([0.985, 1.01]), np.array([0.4, 0.6]), 0.004)
    targets = targets_of(event.prices, float(event.total_vols(np.ones(1))[0]), reach=1.7)
    assert misses(fit_smile(targets), targets).max() < 1


def test_a_wing_that_is_cut_short_does_not_bend_the_rest():
    targets = flat(0.03, reach=0.5)
    assert misses(fit_smile(targets), targets).max() < 1


def test_volatilities_by_delta_are_those_of_the_strikes_with_that_delta():
    smile = Mixture(np.array([0.88, 1.03]), np.array([0.2, 0.8]), 0.05)
    deltas = np.array([0.75, 0.25])
    vols = smile.total_vols_at(deltas, 0.7, 1.3)
    strikes = np.exp(vols**2 / 2 - ndtri(deltas) * vols)
    np.testing.assert_allclose(smile.total_vols(strikes), vols, rtol=2e-4)
    assert np.isnan(smile.total_vols_at(deltas, 0.99, 1.01)).all()


@pytest.mark.parametrize("seed", range(5))
def test_quotes_full_of_arbitrage_give_smiles_with_none(seed):
    rng = np.random.default_rng(seed)
    smiles, earlier = [], None
    for total_vol in np.geomspace(0.004, 0.3, 8) * rng.uniform(0.4, 2.5, 8):
        targets = flat(total_vol, rng.uniform(1, 5))
        noisy = replace(targets, prices=targets.prices * rng.uniform(0.7, 1.3, 80))
        earlier = fit_smile(noisy, earlier).mixture
        smiles.append(earlier.prices)
    assert max(worst_arbitrage(smiles).values()) < ROUNDING


def test_the_search_for_arbitrage_finds_both_kinds():
    def smile(total_vol):
        return lambda k: black_price(1.0, k, total_vol, k < 1)

    def frown(k):
        return black_price(1.0, k, 0.02 + 0.01 * np.exp(-(((k - 1) / 0.005) ** 2)), k < 1)

    assert worst_arbitrage([smile(0.02), smile(0.0199)])["calendar"] > 1000 * ROUNDING
    assert worst_arbitrage([frown])["butterfly"] > 1000 * ROUNDING


def with_outlier():
    targets = flat(0.02)
    targets.prices[30] += 200 * targets.tolerances[30]
    return targets


def test_one_wild_quote_does_not_drag_its_neighbours_out_of_their_spreads():
    targets = with_outlier()
    assert np.flatnonzero(misses(fit_smile(targets), targets) > 1).tolist() == [30]


def test_a_warm_start_takes_fewer_rounds_to_the_same_smile():
    targets = with_outlier()
    cold = fit_smile(targets)
    warm = fit_smile(targets, weights=cold.weights)
    misled = fit_smile(targets, weights=cold.weights[::-1])
    assert warm.rounds == 1 < cold.rounds
    for other in (warm, misled):
        np.testing.assert_allclose(misses(other, targets), misses(cold, targets), atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_bounded_least_squares_agree_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    system, limits, least = rng.normal(size=(20, 7)), rng.normal(size=(5, 6)), rng.normal(size=5)
    slow = minimize(
        lambda u: np.sum((system[:, :-1] @ u - system[:, -1]) ** 2),
        np.zeros(6),
        constraints={"type": "ineq", "fun": lambda u: limits @ u - least},
        tol=1e-12,
    )
    np.testing.assert_allclose(_least_squares_above(system, limits, least), slow.x, atol=1e-5)


@pytest.mark.parametrize("half_spread", [0.003, 0.3])
def test_no_other_masses_have_a_smaller_sum_of_misses_roughness_and_tails(half_spread):
    strikes, scale = np.array([0.93, 0.96, 0.99, 1.01, 1.04, 1.09]), 0.05
    prices = black_price(1.0, strikes, scale - 0.1 * np.log(strikes), strikes < 1)
    targets = Targets(strikes, prices, np.full(6, half_spread * scale), scale)
    smile = fit_smile(targets).mixture
    inner = smile.nodes[1:-1]
    room = np.full(len(inner), 1000 * scale)
    room[inner < 0.93], room[inner > 1.09] = 0.02 * scale + 3 * prices[[0, -1]]

    def residuals(masses):
        other = replace(smile, masses=masses)
        missed = (other.prices(strikes) - prices) / targets.tolerances
        return np.r_[missed, 80 * np.diff(masses, 2), other.node_prices(inner) / room]

    # At the least sum of squares, the residuals are at right angles to each change that is allowed:
    # a butterfly of masses keeps their sum and their mean.
    found, held = residuals(smile.masses), np.flatnonzero(smile.masses > 1e-6)
    for three in np.lib.stride_tricks.sliding_window_view(held, 3):
        butterfly = np.zeros(len(smile.nodes))
        butterfly[three] = np.cross(np.ones(3), smile.nodes[three])
        change = residuals(smile.masses + butterfly) - found
        assert abs(found @ change) < 1e-8 * np.linalg.norm(found) * np.linalg.norm(change)
    assert len(held) > 20


@pytest.mark.parametrize(("reach", "ends"), [(3, 8), (10, 13)])
def test_nodes_reach_8_deviations_or_past_the_quotes_and_lie_closer_than_the_kernel(reach, ends):
    smile = fit_smile(flat(0.02, reach)).mixture
    places = np.log(smile.nodes) / 0.02
    assert (places[0], places[-1], smile.kernel_vol) == pytest.approx((-ends, ends, 0.15 * 0.02))
    steps = np.diff(np.arcsinh(places / 1.5)) / 0.075
    assert steps[1:-1] == pytest.approx(1) and steps[[0, -1]] == pytest.approx(1, abs=0.5)


def test_a_quote_that_is_missed_by_many_half_spreads_weighs_one_over_their_number():
    targets = with_outlier()
    fit = fit_smile(targets)
    assert fit.weights == pytest.approx(1 / np.maximum(misses(fit, targets), 1), rel=1e-6)
    assert fit_smile(flat(0.02)).rounds == 1


def test_far_strikes_without_a_bid_do_not_stretch_the_nodes():
    targets = flat(0.02, 10)
    targets.prices[abs(np.log(targets.strikes)) > 0.08] = 0
    assert np.log(fit_smile(targets).mixture.nodes[[0, -1]]) == pytest.approx([-0.16, 0.16])


def test_prices_that_need_a_negative_mass_become_those_of_a_distribution_with_mean_one():
    # Their masses are 0.3, −0.1, 0.3, 0.5 and 0. Without the second, the mean needs 0.25 at 0.8.
    nodes = np.array([0.8, 0.9, 1, 1.1, 1.2])
    found = _convex(nodes, np.array([0.03, 0.05, 0]))
    assert found == pytest.approx(np.array([0.025, 0.05, 0]) / (0.25 + 0.3 + 0.5))
