import numpy as np
import pytest
from scipy.stats import norm

from premwatch.quant.cleaning import find_arbitrage, find_stubs


def stubs(*expiries, bid=10.0, point=1.0):
    """Each expiry is a list of spreads."""
    group = np.repeat(np.arange(len(expiries)), list(map(len, expiries)))
    bids = np.full(len(group), bid)
    return np.flatnonzero(find_stubs(group, bids, bids + np.concatenate(expiries), point)).tolist()


@pytest.mark.parametrize("place", range(7))
def test_a_stub_is_found_at_any_strike_of_any_expiry(place):
    spreads, sound = [3 if row == place else 0.1 for row in range(7)], [0.1] * 7
    assert stubs(spreads) == stubs(spreads, sound) == [place]
    assert stubs(sound, spreads) == stubs(sound, spreads, sound) == [7 + place]


@pytest.mark.parametrize("point", [1, 4])
@pytest.mark.parametrize(
    ("bid", "others", "limit"),
    [(10, 0.125, 1), (10, 0.5, 2.5), (0.5, 3, 4), (2, 3, 8)],
    ids=["a point", "five times its neighbours", "four points", "four times its bid"],
)
def test_a_stub_is_wider_than_its_limit(bid, others, limit, point):
    for own, found in ((limit, []), (limit + 0.01, [3])):
        spreads = point * np.array([others] * 3 + [own] + [others] * 3)
        assert stubs(spreads, bid=point * bid, point=point) == found


def test_most_of_the_three_neighbours_on_each_side_in_its_own_expiry_must_be_narrow():
    rng = np.random.default_rng(0)
    for _ in range(100):
        expiries = [rng.choice([0.25, 0.5, 1.25, 2.5, 3], size) for size in rng.integers(1, 12, 3)]
        outvoted = [
            np.mean([5 * other < own for other in around] or 0) > 0.5
            for each in expiries
            for row, own in enumerate(each)
            for around in [[*each[max(row - 3, 0) : row], *each[row + 1 : row + 4]]]
        ]
        assert stubs(*expiries) == np.flatnonzero(outvoted).tolist()


def arbitrage(*expiries, half=0.0):
    """Each expiry maps strikes to out-of-the-money mids, around a forward of 100."""
    group = np.repeat(np.arange(len(expiries)), list(map(len, expiries)))
    strikes, mid = np.array([row for each in expiries for row in each.items()], float).T
    dropped = find_arbitrage(group, strikes, mid - half, mid + half, np.maximum(strikes - 100, 0))
    return strikes[dropped].tolist()


# A put is worth (K − 60)² / 160: the index ends anywhere from 60 to 140.
SOUND = {
    k: (40 - abs(k - 100)) ** 2 / 160 for k in (64, 68, 76, 80, 88, 96, 104, 112, 116, 124, 132)
}


@pytest.mark.parametrize(("over", "dropped"), [(0.01, []), (0.02, [80])])
def test_a_butterfly_must_pay_over_a_cent_after_the_spread(over, dropped):
    assert arbitrage({70: 1, 80: 2 + 0.5 + over, 110: 5 - 10}, half=0.25) == dropped
    assert arbitrage({60: 1, 80: 3 + 0.5 + over, 90: 4}, half=0.25) == dropped


@pytest.mark.parametrize("strike", list(SOUND)[3:-2])
@pytest.mark.parametrize("error", [-2.25, 2.25])
def test_the_quote_at_fault_is_dropped_whether_it_is_the_body_or_a_wing(strike, error):
    assert arbitrage(SOUND, SOUND | {strike: SOUND[strike] + error}, SOUND, half=0.05) == [strike]


@pytest.mark.parametrize(("deviation", "error"), [(35, 0.5), (15, 0.75), (15, 1), (10, 1.5)])
def test_a_sharp_bend_at_the_money_does_not_shift_the_blame_to_a_neighbour(deviation, error):
    strikes = np.arange(4950.0, 5055, 5)
    z = (strikes - 5000) / deviation
    puts = deviation * (z * norm.cdf(z) + norm.pdf(z)) + error * (strikes == 4995)
    one = np.zeros(len(strikes), np.int64)
    dropped = find_arbitrage(one, strikes, puts - 0.05, puts + 0.05, 0.0 * one)
    assert strikes[dropped].tolist() == [4995]


def test_a_run_of_faults_is_dropped_one_after_another():
    run = {96: 12, 104: 50}
    assert arbitrage(SOUND, SOUND | run, SOUND | {116: 9}) == [96, 104, 116]


@pytest.mark.parametrize("wing", [(70, 80, 90, 95), (130, 120, 110, 105)], ids=["put", "call"])
@pytest.mark.parametrize(
    ("mids", "dropped"),
    [
        ((1.52, 0.5, 1), True),
        ((1.51, 0.5, 1), False),
        ((1.52, 1, 0.75), True),
        ((1.51, 1, 0.75), False),
        ((1.52, 0.5, 1, 5), True),
        ((3, 1), False),
    ],
)
def test_the_last_strike_may_not_be_bid_above_the_asks_of_the_next_two(wing, mids, dropped):
    expiry = dict(sorted(zip(wing, mids, strict=False)))
    for chain in ([expiry], [SOUND, expiry, SOUND]):
        assert arbitrage(*chain, half=0.25) == [wing[0]] * dropped


def test_an_expiry_that_starts_or_ends_at_the_money_is_dearest_there():
    assert arbitrage({99.9: 4, 100.5: 3.75, 110: 1}, {90: 1, 99: 3.5, 100.1: 3.95}) == []
    assert arbitrage({80: 3, 90: 1, 110: 1}, {90: 1, 100.5: 1, 101: 3}) == [80, 101]
