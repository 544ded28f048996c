import statistics

import numpy as np
import pytest

from premwatch.quant.parity import solve_parity, weighted_forwards


def solve(*expiries):
    """Each expiry is its strikes and its calls less puts."""
    group = np.repeat(np.arange(len(expiries)), [len(strikes) for strikes, _ in expiries])
    strikes, gaps = (np.concatenate(column).astype(float) for column in zip(*expiries, strict=True))
    return np.column_stack(solve_parity(group, strikes, gaps, len(expiries)))


def exact(strikes, forward, discount):
    return strikes, discount * (forward - np.array(strikes))


@pytest.mark.parametrize(
    ("strikes", "discount", "found"),
    [
        (range(50, 200), 0.97, (100.5, 0.97)),
        ([100, 101], 0.51, (100.5, 0.51)),
        ([90, 95], 1.09, (100.5, 1.09)),
        ([105, 110], 0.9, (100.5, 0.9)),
        ([100, 101], 0.5, (100.5, np.nan)),
        ([100, 101], 1.11, (100.5, np.nan)),
        ([98], 1, (100.5, np.nan)),
        ([], 1, (np.nan, np.nan)),
    ],
)
def test_exact_quotes_give_the_forward_and_a_discount_that_is_credible(strikes, discount, found):
    own, other = exact(strikes, 100.5, discount), exact(range(80, 120), 99, 0.8)
    assert solve(own)[0] == pytest.approx(found, nan_ok=True)
    assert solve(other, own, other)[1] == pytest.approx(found, nan_ok=True)


@pytest.mark.parametrize("listed", [(40, 40), (3, 40), (40, 2), (9, 14), (4, 4)])
def test_the_discount_is_a_median_of_box_spreads_and_the_forward_one_of_ten_strikes(listed):
    rng = np.random.default_rng(listed)
    lower, upper = (
        [(k, 0.97 * (1000 - k) + rng.uniform(-0.2, 0.2)) for k in 1000 + step * np.arange(0.5, n)]
        for step, n in zip((-2, 2), listed, strict=True)
    )
    boxes = [(lower[: n + 1][-1], upper[: n + 1][-1]) for n in range(3, 26)]
    discount = statistics.median((a[1] - b[1]) / (b[0] - a[0]) for a, b in boxes)
    forward = statistics.median(k + gap / discount for k, gap in lower[:5] + upper[:5])
    found = solve(exact(range(80, 120), 99, 0.8), np.transpose(lower[::-1] + upper))[1]
    assert found == pytest.approx((forward, discount), rel=1e-12)


def pair(forward, spread, strike=5000, discount=1.0, cheaper=50):
    """A call and a put that imply `forward`, and whose two spreads add up to `spread`."""
    gap = discount * (forward - strike)
    call, put = cheaper + max(gap, 0), cheaper + max(-gap, 0)
    return [strike, call, call + spread / 2, put, put + spread / 2]


def weighted(*pairs, discount=1.0):
    """Beside a longer table, which must not matter. The floor under a spread is 0.14 here."""
    tables = [np.reshape(pairs, (-1, 5)), np.array([pair(4000, 1)] * 9)]
    forward, half = weighted_forwards(tables, np.array([5000.0, 4000]), np.array([discount, 1]))
    return forward[0], half[0]


def test_a_lone_pair_holds_the_forward_within_half_its_spread_and_none_leaves_the_rough_one():
    assert weighted(pair(5010, 0.86, 4900, 0.8), discount=0.8) == pytest.approx((5010, 0.5))
    assert weighted() == weighted([5000, np.nan, np.nan, 1, 2]) == (5000, np.inf)


def test_pairs_that_agree_weigh_by_the_inverse_square_of_their_spreads():
    forward, half = weighted(pair(5001, 1.86), pair(5001.005, 3.86))
    assert (forward, half) == (pytest.approx(5001.001, abs=1e-6), pytest.approx(1))


@pytest.mark.parametrize(("away", "share"), [(25, 1 / 4), (-75, 1 / 100)])
def test_a_pairs_weight_fades_as_it_lies_further_off_than_its_spread_allows(away, share):
    forward, _ = weighted(pair(5001, 0.86), pair(5001 + away, 99.86))
    assert forward - 5001 == pytest.approx(share * away / 100**2, rel=1e-3)


def test_a_tight_stale_pair_is_outvoted_but_wins_a_tie():
    stale = pair(5020, 0.86)
    assert weighted(stale, pair(5000, 1.86)) == pytest.approx((5020, 0.5), abs=1e-3)
    assert weighted(pair(5000, 1.86), stale) == pytest.approx((5020, 0.5), abs=1e-3)
    for apart, wins in ((0.95, False), (1.05, True)):
        forward, half = weighted(stale, pair(5000, 1.86), pair(5000 + apart, 1.86))
        assert (forward > 5010, half) == (wins, pytest.approx(0.5 if wins else 1))


@pytest.mark.parametrize("strike", [4900, 5100])
@pytest.mark.parametrize(("count", "forward"), [(3, 5000), (5, 5020)])
def test_a_pair_with_a_worthless_leg_has_a_quarter_of_a_vote(strike, count, forward):
    far = [pair(5020, 1.86, strike, cheaper=0)] * count
    assert weighted(*far, pair(5000, 1.86, cheaper=0.05))[0] == pytest.approx(forward, abs=0.01)


@pytest.mark.parametrize(("away", "half"), [(0.45, 0.5), (0.55, 1)])
def test_the_stated_spread_is_that_of_the_tightest_pair_that_holds_the_forward(away, half):
    assert weighted(*[pair(5000, 1.86)] * 200, pair(5000 + away, 0.86))[1] == pytest.approx(half)


def test_a_wide_pair_with_a_worthless_leg_still_beats_the_rough_forward():
    far = pair(5050, 3.86, cheaper=0), pair(4990, 5.86, cheaper=0)
    assert weighted(*far) == pytest.approx((5050, 2), abs=1e-3)


def test_a_lone_strike_takes_no_discount_from_the_expiry_before_it():
    assert np.isnan(solve(exact([90, 95], 100, 1), exact([98], 100, 1))[1, 1])
