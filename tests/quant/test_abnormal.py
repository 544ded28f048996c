from itertools import combinations

import numpy as np
import pytest

from premwatch.quant.abnormal import fit_normal, quantile_regression

# Knox et al., Table 6: the SVIX and abnormal SVIX premia of June 11 to July 8, 2024.
SVIX = [35, 137, 54, 41, 48, 44, 56, 57, 52, 44, 45, 49, 68, 63, 53, 35, 98, 52]
ABNORMAL = [-5, 95, 9, -5, 0, -5, 6, 6, 0, -9, -8, -4, 14, 9, 0, -18, 46, 0]


def test_the_fit_reproduces_table_6():
    premia = np.array([SVIX]) / 100
    first_of_week = np.isin(np.arange(18), [0, 4, 8, 13, 17])
    residuals = premia - fit_normal(premia, np.arange(1.0, 19), first_of_week, 0.5)
    assert residuals[0] == pytest.approx(np.array(ABNORMAL) / 100, abs=0.02)


@pytest.mark.parametrize("tau", [0.3, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_the_loss_is_the_least_over_every_vertex(seed, tau):
    rng, t = np.random.default_rng(seed), np.arange(1, 12) / 11
    design = np.column_stack([np.ones(11), np.arange(11) % 3 == 0, t, t * t])
    y = rng.lognormal(size=(2, 11))

    def loss(row, beta):
        residual = row - design @ beta
        return float(residual @ (tau - (residual < 0)))

    for row, beta in zip(y, quantile_regression(design, y, tau), strict=True):
        bases = (list(b) for b in combinations(range(11), 4))
        vertices = (np.linalg.lstsq(design[b], row[b])[0] for b in bases)
        assert loss(row, beta) == pytest.approx(min(loss(row, v) for v in vertices), abs=1e-4)


@pytest.mark.parametrize(("gaps", "chosen"), [((-3, -2, 1, 4), 0), ((1, 2, 5, 6), 2)])
def test_a_tie_goes_to_the_coefficient_nearest_zero(gaps, chosen):
    design = np.column_stack([np.ones(11), np.arange(11) < 4])
    y = np.array([[*(10 + gap for gap in gaps), *[10] * 7]], float)
    assert quantile_regression(design, y, 0.5)[0] == pytest.approx([10, chosen])


@pytest.mark.parametrize(("count", "exact"), [(5, 0), (6, 1), (8, 2), (10, 3)])
def test_few_periods_lose_the_square_then_the_slope_then_the_indicator(count, exact):
    t, monday = np.arange(1.0, count + 1), np.arange(count) % 5 == 0
    shapes = np.cumsum([np.ones(count), monday, t, t * t], axis=0)
    errors = np.abs(fit_normal(shapes, t, monday, 0.5) - shapes).max(axis=1)
    assert (errors < 1e-6).tolist() == [terms <= exact for terms in range(4)]


def test_nearly_flat_curves_are_always_fitted():
    rng, t = np.random.default_rng(0), np.arange(1.0, 9)
    for _ in range(500):
        premia = np.outer([1, 0.5, 2.67], 0.45 + rng.normal(0, 10 ** rng.uniform(-9, -4), 8))
        assert fit_normal(premia, t, t % 5 == 1, 0.5) == pytest.approx(premia, abs=0.01)


def test_a_fit_does_not_depend_on_the_fits_before_it():
    rng = np.random.default_rng(4)
    # Rounded values tie, so that many solutions are equally good.
    problems = [
        (rng.normal(1, 0.2, (3, n)).round(1), np.arange(1.0, n + 1), np.arange(n) % 5 == 0, 0.5)
        for n in rng.integers(5, 30, 60)
    ]
    forwards = [fit_normal(*problem).tolist() for problem in problems]
    assert forwards == [fit_normal(*problem).tolist() for problem in reversed(problems)][::-1]


def test_a_tie_goes_to_the_coefficient_nearest_zero_however_large_the_constant():
    # Any constant from 10 to 13 fits as well, and any from 12 to 14 with the indicator.
    design = np.column_stack([np.ones(4), [0, 0, 1, 1]])
    constant, indicator = quantile_regression(design, np.array([[10.0, 13, 12, 14]]), 0.5)[0]
    assert (constant, indicator) == pytest.approx((12, 0))


def test_the_fit_does_not_depend_on_the_unit_of_time():
    premia, t = np.random.default_rng(2).normal(1, 0.2, (20, 12)).round(1), np.arange(1.0, 13)
    days, years = (fit_normal(premia, t / unit, t % 5 == 1, 0.5) for unit in (1, 256))
    assert days == pytest.approx(years)


def test_of_two_terms_that_explain_the_same_the_later_one_takes_it():
    design = np.column_stack([np.ones(6), *[np.arange(6) < 3] * 2])
    found = quantile_regression(design, np.array([[3.0, 3, 3, 1, 1, 1]]), 0.5)
    assert found[0] == pytest.approx([1, 0, 2])


def test_a_row_that_cannot_be_solved_is_nan_and_spoils_no_other():
    y = np.array([[np.inf] * 3, [1, 2, 9]])
    found = quantile_regression(np.ones((3, 1)), y, 0.5)
    assert found[:, 0] == pytest.approx([np.nan, 2], nan_ok=True)
