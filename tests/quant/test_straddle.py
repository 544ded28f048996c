"""The straddle and the odds, against closed forms and under bad quotes."""

import math
import statistics
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from premwatch.processors.quotes.market import market_from_chain
from premwatch.quant.black import black_price
from premwatch.quant.parity import weighted_forwards
from premwatch.quant.straddle import fit_money, straddle_share, straddle_variance
from premwatch.records.contracts import contract_expiries, contract_strikes
from premwatch.records.feed import Chain, Quotes
from tests.quant.made import black, made
from tests.support.lognormal import SPOT, TODAY, black_quotes, flat_chain
from tests.support.smiles import market_of

MOVES = (-0.02, -0.01, 0.01, 0.02)


def one_expiry(sessions, total_vol, strikes, spot):
    now = sessions.close_ns(TODAY)
    quotes = black_quotes(sessions.shift(TODAY, 1), total_vol**2, now, strikes=strikes, spot=spot)
    return market_from_chain(Chain(now, quotes, "test"), sessions, fewest=2).slices


@pytest.mark.parametrize("total_vol", [0.0008, 0.007, 0.2])
@pytest.mark.parametrize("forward", [6000.0, 6002.4])
def test_the_straddle_is_blacks_at_the_forward(sessions, total_vol, forward):
    (variance,) = fit_money(
        one_expiry(sessions, total_vol, np.arange(5995.0, 6015, 5), forward)
    ).variance
    assert math.sqrt(variance) == pytest.approx(total_vol, rel=1e-6)
    straddle = 2 * black_price(forward, forward, total_vol, False)
    assert straddle_share(variance) * forward == pytest.approx(straddle)
    assert straddle_variance(straddle / forward) == pytest.approx(variance, rel=1e-4)


def test_without_a_quote_on_each_side_or_a_positive_variance_there_is_none(sessions):
    money = fit_money(one_expiry(sessions, 0.01, np.arange(6005.0, 6030, 5), 6000.0), MOVES)
    assert np.isnan(money.variance).all() and np.isnan(money.below).all()
    assert math.isnan(straddle_share(-1e-6)) and math.isnan(straddle_share(0))


def test_the_odds_follow_the_skew(sessions):
    """A mixture of a calm day and a fall has a smile, and odds in closed form."""
    states = ((0.85, 1 + 0.15 * 0.01 / 0.85, 0.007), (0.15, 0.99, 0.014))

    def mixture(forward, strikes, is_put):
        return sum(p * black_price(forward * f, strikes, s, is_put) for p, f, s in states)

    market = market_of({sessions.shift(TODAY, 1): mixture}, sessions, half_spread=0.005)
    exact = [
        sum(p * norm.cdf(math.log((1 + move) / f) / s + s / 2) for p, f, s in states)
        for move in MOVES
    ]
    assert fit_money(market.slices, MOVES).below == pytest.approx(exact, abs=0.002)


def test_odds_past_the_last_bid_are_nil(sessions):
    slices = one_expiry(sessions, 0.002, np.arange(5900.0, 6100, 5), 6000.0)
    assert fit_money(slices, MOVES).below.tolist() == [0, 0, 1, 1]


def day_straddles(chain, sessions):
    money = fit_money(market_from_chain(chain, sessions).slices)
    return np.sqrt(np.diff(money.variance, prepend=0)), money


def as_traded(sessions, rng):
    """Four weeks of strikes near the money, with real spreads and prices in nickels."""
    chain = flat_chain(sessions, days=20)
    quotes = chain.quotes.take(np.abs(contract_strikes(chain.quotes.contract) - SPOT) < 250)
    value = quotes.ask - 0.01
    half = np.maximum(0.05, 0.005 * value) * rng.uniform(0.7, 1.5, len(value))
    bid, ask = np.floor((value - half) * 20) / 20, np.ceil((value + half) * 20) / 20
    return replace(chain, quotes=replace(quotes, bid=np.maximum(bid, 0), ask=ask))


def test_one_stale_or_wide_quote_at_any_strike_moves_no_straddle_by_two_percent(sessions):
    rng = np.random.default_rng(20)
    chain = as_traded(sessions, rng)
    quotes, clean, worst = chain.quotes, day_straddles(chain, sessions)[0], 0
    away = np.abs(contract_strikes(quotes.contract) - SPOT)
    for _ in range(150):
        chance = np.exp(-away / rng.choice([5, 100]))
        row, size = rng.choice(len(away), p=chance / chance.sum()), math.exp(rng.uniform(-2, 3))
        down, up = ((1, -1), (-1, 1), (1, 0), (0, 1), (1, 1))[rng.integers(5)]
        bid, ask = quotes.bid.copy(), quotes.ask.copy()
        bid[row], ask[row] = max(bid[row] - down * size, 0), max(ask[row] + up * size, 0.05)
        spoiled = replace(chain, quotes=Quotes(quotes.time_ns, quotes.contract, bid, ask))
        worst = max(worst, np.abs(day_straddles(spoiled, sessions)[0] / clean - 1).max())
    assert 0 < worst < 0.02


def test_the_error_grows_with_the_spreads_and_covers_the_truth(sessions):
    chain = as_traded(sessions, np.random.default_rng(1))
    money = day_straddles(chain, sessions)[1]
    assert (np.abs(money.variance - 0.5e-4 * np.arange(1, 21)) < 3 * money.error).all()
    quotes = chain.quotes
    last = 2.0 * (contract_expiries(quotes.contract) == contract_expiries(quotes.contract).max())
    wide = replace(quotes, bid=np.maximum(quotes.bid - last, 0), ask=quotes.ask + last)
    assert day_straddles(replace(chain, quotes=wide), sessions)[1].error[-1] > 3 * money.error[-1]


def test_in_the_last_minutes_the_straddle_is_that_of_the_nearest_strikes(sessions):
    """Strikes are a standard deviation apart, and the far ones cost a few ticks whatever comes."""
    now, strikes = sessions.close_ns(TODAY) - 700 * 10**9, np.arange(5950.0, 6050, 5)
    quotes = black_quotes(TODAY, 0.001**2, now, strikes=strikes, spot=6000.0)
    far = np.abs(contract_strikes(quotes.contract) - 6000) > 7
    quotes = replace(quotes, bid=quotes.bid + 0.15 * far, ask=quotes.ask + 0.2 * far)
    money = fit_money(market_from_chain(Chain(now, quotes, "test"), sessions).slices)
    assert math.sqrt(money.variance[0]) == pytest.approx(0.001, rel=0.02)


def test_late_quotes_deep_in_the_money_do_not_set_the_forward():
    strikes = np.arange(4950.0, 5055.0, 5.0)
    time_value = np.maximum(2.2 - abs(strikes - 5000) / 9, 0)
    # The far legs, which outnumber the others, were made while the index stood a point lower.
    gap = np.where(time_value > 0, 5000, 4999) - strikes
    call, put = np.maximum(gap, 0) + time_value, np.maximum(-gap, 0) + time_value
    half = np.where(time_value > 0, 0.05, 0.3)
    table = np.c_[strikes, (call - half).clip(0), call + half, (put - half).clip(0), put + half]
    forward, _ = weighted_forwards([table], np.array([4999.5]), np.ones(1))
    assert forward[0] == pytest.approx(5000, abs=0.05)


def plain_parabola(strikes, vols, spreads, centre=5000):
    """s at `centre`, its slope and its error, by least squares on one list of quotes."""
    away = np.log(strikes / centre)
    nearest = np.argsort(abs(away))
    scale = statistics.median_high(vols[nearest[:3]])
    rows = [n for rank, n in enumerate(nearest) if rank < 10 or abs(away[n]) <= 0.6 * scale]
    x, vega = away[rows] / scale, 5000 * norm.pdf(np.log(strikes[rows] / 5000) / vols[rows])
    sd = np.hypot(0.1 * (spreads[rows] + 0.07) / vega, 0.02 * x**4 * scale)
    prior = np.diag(1 / (scale * np.array([100, 2, 0.5])))
    for faded in range(3):
        design = np.vstack([np.vander(x, 3, increasing=True) / sd[:, None], prior])
        inverse, y = np.linalg.pinv(design), np.r_[(vols[rows] - scale) / sd, 0, 0, 0]
        misses = (y - design @ inverse @ y)[:-3]
        if faded < 2 and sum(abs(x) < 1.5) - faded > 4:
            errors = abs(misses) / np.sqrt(np.maximum(1 - np.diag(design @ inverse)[:-3], 0.01))
            sd[errors.argmax()] *= math.hypot(1, (errors.max() / 3) ** 3)
    level, slope, _ = inverse @ y
    scatter = max(misses @ misses / max(len(rows) - 3, 1), 1)
    return scale + level, slope / scale, np.linalg.norm(inverse[0]) * math.sqrt(scatter)


@pytest.mark.parametrize("step", [3, 15, 36])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 8, 30])
def test_the_variance_its_error_and_the_odds_are_those_of_a_plain_weighted_fit(count, step):
    rng = np.random.default_rng([count, step])
    strikes = 5000 + step * (np.arange(count) - count // 2 + 0.7)
    strikes = strikes[abs(strikes - 5000) < 125]
    vols = 0.012 - 0.1 * np.log(strikes / 5000) + 1e-4 * rng.standard_t(2, len(strikes))
    half = rng.uniform(0.02, 0.1, len(strikes))
    piece = black(strikes, vols, half=0.8 * half, discount=0.8)
    money = fit_money([piece, black(np.arange(4000, 6000, 5), 0.05)], [1e-4])

    vol, _, error = plain_parabola(strikes, vols, 2 * half)
    assert money.variance[0] == pytest.approx(vol**2, rel=1e-8)
    assert money.error[0] == pytest.approx(2 * vol * error, rel=1e-6)
    vol, slope, _ = plain_parabola(strikes, vols, 2 * half, 5000.5)
    down, up = (
        black_price(5000, k, vol + slope * math.log(k / 5000.5), True) for k in (5000.49, 5000.51)
    )
    assert money.below == pytest.approx([(up - down) / 0.02], abs=1e-6)


def test_only_the_48_strikes_around_the_forward_count_however_many_lie_within_reach():
    strikes = np.arange(4800.5, 5200, 1)
    vols = 0.1 + 1e-3 * np.cos(strikes)
    found, expected = (
        fit_money([black(strikes[rows], vols[rows], half=0.1)]).variance
        for rows in (slice(None), slice(176, 224))
    )
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rough", [4993.0, 5005.0, 5007.0])
def test_an_option_that_a_rough_forward_leaves_in_the_money_counts_by_its_time_value(rough):
    piece = black([4995, 5005], 0.01)
    mids = black_price(5000.0, piece.strikes, 0.01, piece.strikes < rough)
    money = fit_money([replace(piece, forward=rough, bid=mids, ask=mids)])
    assert (money.forward[0], money.variance[0]) == pytest.approx((5000, 0.01**2))


@pytest.mark.parametrize(("strikes", "known"), [([4990, 5000], True), ([5000, 5010], False)])
def test_a_strike_at_the_forward_counts_as_above_it(strikes, known):
    assert np.isfinite(fit_money([black(strikes, 0.01)]).variance).tolist() == [known]


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("away", "ask", "nil"),
    [(100, 0.34, True), (90, 0.36, False), (110, 0.1, False), (-90, 0.1, False)],
)
def test_past_the_last_bid_the_odds_are_nil_only_if_an_option_on_the_way_is_worthless(
    side, away, ask, nil
):
    strikes, prices = zip(*sorted([(4990, 5), (5010, 5), (5000 + side * away, 0)]), strict=True)
    (below,) = fit_money([made(strikes, prices, half=ask)], [side * 0.02]).below
    assert below == pytest.approx(float(side > 0) if nil else math.nan, nan_ok=True, abs=0)


@pytest.mark.parametrize(("skew", "odds"), [(-2, 0), (2, 1)])
def test_odds_stay_between_0_and_1_however_steep_the_smile(skew, odds):
    strikes = np.arange(4990.0, 5011, 2)
    piece = black(strikes, 0.01 + skew * np.log(strikes / 5000))
    assert fit_money([piece], [1e-4]).below.tolist() == [odds]


def test_the_inverse_holds_to_a_part_in_100_000_for_a_straddle_of_a_tenth():
    assert straddle_variance(straddle_share(0.125**2)) == pytest.approx(0.125**2, rel=1e-5)
