import numpy as np
import pytest

from premwatch.quant.two_state import recover_jumps


@pytest.mark.parametrize("seed", range(10))
def test_a_two_state_economy_is_recovered_exactly(seed):
    rng = np.random.default_rng(seed)
    up, down = rng.uniform(0.003, 0.05, 2)
    gamma, discount, level = rng.uniform(1, 10), rng.uniform(0.98, 1), 5002.0
    neutral = down / (up + down)
    odds = neutral / (1 - neutral) * ((1 + up) / (1 - down)) ** gamma
    probability = odds / (1 + odds)
    strikes = (5000.0, 5005.0)
    calls = tuple(discount * neutral * (level * (1 + up) - k) for k in strikes)
    puts = tuple(discount * (1 - neutral) * (k - level * (1 - down)) for k in strikes)

    jumps = recover_jumps(level, strikes, calls, puts, discount)

    assert (jumps.up, jumps.down) == pytest.approx((up, down), rel=1e-10)
    assert jumps.up_state_price + jumps.down_state_price == pytest.approx(discount, rel=1e-10)
    assert jumps.up_probability(gamma) == pytest.approx(probability, rel=1e-10)
    premium = probability * up - (1 - probability) * down
    assert jumps.premium(gamma) == pytest.approx(premium, rel=1e-8)


def test_calls_and_puts_that_disagree_are_weighted_by_their_jumps():
    jumps = recover_jumps(100.0, (99.5, 100.5), (0.9, 0.3), (1.25, 1.75))
    assert (jumps.up, jumps.down) == pytest.approx((0.01, 0.03))
    assert jumps.up_probability(0) == pytest.approx(0.25 * 0.6 + 0.75 * 0.5)


@pytest.mark.parametrize(
    ("calls", "puts"),
    [((20, 20), (18, 20)), ((20, 21), (18, 20)), ((20, 17), (18, 18)), ((26, 20), (18, 20))],
)
def test_spreads_that_are_no_state_price_give_nothing(calls, puts):
    assert recover_jumps(5002.0, (5000.0, 5005.0), calls, puts) is None


@pytest.mark.parametrize(
    ("strikes", "calls", "puts"),
    [
        ((96, 104), (16, 8), (2, 6)),
        ((96, 104), (6, 2), (8, 16)),
        ((96, 98), (2, 1), (2, 3)),
        ((102, 104), (3, 2), (1, 2)),
        ((96, 98), (3, 2), (48, 49)),
    ],
    ids=["a sure rise", "a sure fall", "no rise", "no fall", "a fall to nothing"],
)
def test_both_jumps_must_be_possible_and_lead_away_from_the_level(strikes, calls, puts):
    assert recover_jumps(100.0, strikes, calls, puts) is None
