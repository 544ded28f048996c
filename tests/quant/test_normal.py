from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import norm

from premwatch.quant.normal import Days, fit_robust, normal_of_another


def weeks(count=20, major=(), first_weekday=1):
    weekday = (np.arange(count) + first_weekday) % 5
    kinds = np.column_stack([weekday == 0, weekday == 1, weekday == 4, np.zeros(count)]) * 1.0
    majors = np.isin(np.arange(count), major)
    return Days(np.ones(count), np.arange(count) + 0.5, kinds, majors, np.zeros(count, bool))


def curve(days, level=1.0, slope=0.2, weekend=0.24):
    weights = days.kinds @ [weekend, -0.03, 0.02, 0]
    return level * (days.middle + 2) ** slope * np.exp(weights) * days.length


def fit(premia, days, noise=0.0):
    return fit_robust(premia, np.broadcast_to(noise, premia.shape), days)


def weekend_of(logs, days, known):
    """The median of 0.24 and of each break's excess over the line between its neighbours."""
    plain = [n for n in known if not days.kinds[n, 0]]
    excess = [
        (logs[n] - np.interp(days.middle[n], days.middle[plain], logs[plain])) / days.kinds[n, 0]
        for n in known
        if plain and n not in plain
    ]
    found = np.median([0.24, *excess])
    return found if len(excess) > 1 else min(found, 0.24)


def by_coefficients(premia, noise, days):
    """The model with each term's coefficient as an unknown, updated by one day at a time."""
    count, ordinary = len(premia), np.flatnonzero(~days.major)
    companies = np.where(days.lesser, np.minimum(days.results, 2), 0)
    dearer = 0.05 * days.lesser + 0.08 * companies
    recalled = np.nan_to_num(days.remembered - dearer) * np.where(days.lesser, 1, 0.3)
    logs = np.log(premia / days.length) - recalled
    weekend = weekend_of(logs, days, [n for n in ordinary if noise[n] / premia[n] <= 0.25])
    base = days.kinds @ [weekend, -0.03, 0.02, -0.35]
    base += np.median((logs - base)[ordinary])
    y = logs - base - dearer
    shares = 1 + days.lesser * np.where(np.arange(count) == 0, 16, 1) + 2 * companies
    quotes = noise / np.minimum(premia, days.length * np.exp(base))
    sd = np.linalg.norm([0.06 * np.sqrt(shares), quotes, 0.3 * recalled], axis=0)

    u = np.log(days.middle + 2)
    terms = np.c_[days.kinds, np.ones(count), u - u.mean(), np.eye(count)]
    bend = 0.11**2 * norm.pdf(np.subtract.outer(u, u), scale=0.8) / norm.pdf(0, scale=0.8)
    prior = block_diag(np.diag(np.square([0.08, 0.02, 0.04, 0.15, 2, 0.35])), bend)
    say, rough = np.ones(count), None
    for step in range(8):
        beta, doubt = np.zeros(len(prior)), prior
        for n in ordinary:
            gain = doubt @ terms[n] / (terms[n] @ doubt @ terms[n] + sd[n] ** 2 / say[n])
            beta = beta + gain * (y[n] - terms[n] @ beta)
            doubt = doubt - np.outer(gain, terms[n] @ doubt)
        rough = rough or max(np.median(abs((y - terms @ beta) / sd)[ordinary]) / 0.6745, 1)
        for n, stray in enumerate((y - terms @ beta) / rough):
            surprise = stray if stray > 0 else min(-stray, max(recalled[n], 0))
            say[n] = sd[n] / np.hypot(sd[n], stray) / (1 + (step > 1) * (surprise / 0.2) ** 4)
    for kind in range(4):
        if kind == 3 or np.count_nonzero(days.kinds[ordinary, kind]) < 2:
            beta[kind] = min(beta[kind], 0)
    found = days.length * np.exp(base + terms @ beta)
    return found, found * rough * np.sqrt(np.diag(terms @ doubt @ terms.T) + 0.06**2)


@pytest.mark.parametrize("seed", range(16))
def test_it_is_the_posterior_of_its_model_with_strays_weighed_down(seed):
    rng, count = np.random.default_rng(seed), (6, 9, 12, 16)[seed % 4]
    days = replace(
        weeks(count, major=(2,), first_weekday=seed),
        length=rng.choice([1.0, 1, 2], count),
        lesser=rng.random(count) < 0.4,
        results=rng.integers(0, 4, count) * 1.0,
        remembered=np.where(rng.random(count) < 0.6, rng.normal(0.1, 0.2, count), np.nan),
    )
    days.kinds[4, 3] = seed % 2
    premia = curve(days, 3) * np.exp(rng.normal(0, 0.08 if seed < 8 else 0.3, count))
    noise = premia * rng.choice([0, 0.05, 0.25, 0.3], count, p=[0.3, 0.5, 0.1, 0.1])
    found, (normal_bp, error_bp) = fit(premia, days, noise), by_coefficients(premia, noise, days)
    assert found.premium_bp == pytest.approx(normal_bp, rel=1e-8)
    assert found.error_bp == pytest.approx(error_bp, rel=1e-8)


def test_where_every_period_holds_a_weekend_the_usual_weight_stands():
    days = weeks(6)
    days.kinds[:, 0] = [1, 0.5, 1, 0.2, 1, 0.7]
    premia = curve(days, slope=0)
    assert fit(premia, days).premium_bp == pytest.approx(premia)


@pytest.mark.parametrize("slope", [0.4, 0, -0.3], ids=["steep", "flat", "inverted"])
@pytest.mark.parametrize("weekend", [0, 0.24, 1.05], ids=["none", "usual", "calendar time"])
@pytest.mark.parametrize("count", [8, 20])
@pytest.mark.parametrize("place", [0, 3, -1])
def test_an_event_comes_back_wherever_it_lies(slope, weekend, count, place):
    # Two weekends are the fewest that can outvote the usual weight.
    days = weeks(count, major=(place % count,), first_weekday=4 if count == 8 else 1)
    true = curve(days, slope=slope, weekend=weekend)
    found = fit(true * (1 + days.major), days)
    assert np.all(np.abs(found.premium_bp - true) < found.error_bp)


def test_a_major_events_size_has_no_say_and_an_unlisted_ones_next_to_none():
    days = weeks(major=(0,))
    true, spike = curve(days), np.eye(20)
    calm = fit(true, days).premium_bp
    assert fit(true + 9 * spike[0], days).premium_bp == pytest.approx(calm)
    assert fit(true + 2 * spike[7], days).premium_bp == pytest.approx(calm, rel=0.01)


def test_a_lesser_event_does_not_vanish_on_its_eve():
    days = replace(weeks(), lesser=np.arange(20) == 0)
    true = curve(days)
    found = fit(true * (1 + 0.2 * days.lesser), days)
    assert (1.2 * true[0] - found.premium_bp[0]) / (0.2 * true[0]) > 0.85


def test_one_dear_weekend_is_news_though_all_together_are_normal():
    days = weeks()
    premia = curve(days)
    premia[9] *= 2
    assert premia[9] / fit(premia, days).premium_bp[9] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_it_scales_with_volatility_and_never_jumps(seed):
    rng, days = np.random.default_rng(seed), weeks(major=(2, 9))
    premia = curve(days) * np.exp(rng.normal(0, 0.08, 20) + 0.5 * (rng.random(20) < 0.15))
    found = fit(premia, days).premium_bp
    assert fit(7 * premia, days).premium_bp == pytest.approx(7 * found)
    nudged = fit(premia * np.exp(rng.normal(0, 1e-3, 20)), days).premium_bp
    assert nudged == pytest.approx(found, rel=5e-3)


def test_the_error_covers_what_days_really_stray():
    rng, days, scores = np.random.default_rng(1), weeks(major=(0, 8, 19)), []
    for _ in range(150):
        true = curve(days, slope=rng.normal(0.1, 0.2)) * np.exp(rng.normal(0, 0.06, 20))
        found = fit(true * (1 + days.major), days)
        scores += list(((found.premium_bp - true) / found.error_bp)[days.major])
    assert 0.7 < np.std(scores) < 1.1


def test_noisy_quotes_count_less_and_rough_curves_are_less_sure():
    days = weeks(major=(5,))
    true, wrong = curve(days), np.isin(np.arange(20), (4, 6, 7))
    doubted = fit(true * (1 - 0.3 * wrong), days, noise=1.0 * wrong)
    assert doubted.premium_bp[5] == pytest.approx(true[5], rel=0.02)
    rough = fit(true * np.exp(0.2 * (-1) ** np.arange(20)), days)
    assert rough.error_bp[5] > 2 * fit(true, days).error_bp[5]


def test_two_day_periods_have_twice_the_normal():
    days = weeks(10)
    days = replace(days, length=np.full(10, 2.0), middle=2 * days.middle, kinds=days.kinds / 2)
    assert fit(curve(days), days).premium_bp == pytest.approx(curve(days), rel=0.02)


@pytest.mark.parametrize("ratio", [0.5, 2.67, -1.0])
def test_another_measure_has_a_normal_in_its_own_proportion(ratio):
    days = weeks(major=(4,))
    premia = curve(days) * (1 + days.major)
    found = fit(premia, days)
    assert normal_of_another(found, premia, ratio * premia) == pytest.approx(
        ratio * found.premium_bp
    )


def test_another_measures_normal_follows_a_ratio_that_drifts():
    days, ratio = weeks(), 1 + 0.3 * np.log(np.arange(20) + 2.5)
    found = fit(curve(days), days)
    other = normal_of_another(found, curve(days), ratio * curve(days))
    assert other / found.premium_bp == pytest.approx(ratio, rel=0.02)
