import math

import numpy as np
import pytest

from premwatch.quant.strip import ONE_SIDE, common_range, is_cut, stops_short, strip_of
from tests.quant.made import made

NO_WINGS = "its wings are missing"


@pytest.mark.parametrize(
    ("share", "last", "dearest", "point", "cut"),
    [
        (1.01, 10, 100, 1, False),
        (1.01, 10.1, 100, 1, True),
        (0.99, 5, 100, 1, False),
        (0.99, 5.1, 100, 1, True),
        (0.99, 2, 10, 4, False),
        (0.99, 2.1, 10, 4, True),
        (1.01, 0.2, 1, 1, True),
    ],
)
def test_a_wing_is_cut_at_a_tenth_of_the_dearest_price_or_half_that_near_the_money(
    share, last, dearest, point, cut
):
    """Near is within 20% for puts and 8% for calls, and there a worthless price is no cut."""
    strikes = np.array([5000 - 1000 * share, 5000, 5000 + 400 * share])
    for price in ([last, dearest, 0], [0, dearest, last]):
        assert is_cut(strikes, np.array(price), 5000, point) == cut


def test_a_strip_has_the_kept_mids_and_zero_for_no_bid_under_a_low_ask():
    bid, ask = np.array([0, 0, 0.25, 1, 0.1]), np.array([0.5, 0.55, 0.75, 4, 0.2])
    strip = strip_of(made(range(5), ask, bid=bid, ask=ask, kept=bid > 0.2))
    assert np.array([strip.strikes, strip.price, strip.spread]).T.tolist() == [
        [0, 0, 0.5],
        [2, 0.5, 0.5],
        [3, 2.5, 3],
    ]


def test_the_limits_in_points_are_higher_for_a_dearer_index():
    def piece(last, half, ticker):
        return made([4900, 5000, 5100], [last, 5, 0], half=half, ticker=ticker)

    assert [len(strip_of(piece(0, 0.6, t)).strikes) for t in ("SPX", "NDX")] == [1, 3]
    assert [stops_short(piece(0.6, 0, t)) for t in ("SPX", "NDX")] == [True, False]


def tent(days, low=3000, high=7000, *, height=100.0, floor=0.0):
    """Prices fall in straight lines from `height` at 5000 to nothing 2,000 points away."""
    strikes = np.unique([low, *range(math.ceil(low / 100) * 100, int(high), 100), high])
    return made(strikes, np.maximum(height * (1 - abs(strikes - 5000) / 2000), floor), days=days)


def limits(*slices, **options):
    found = common_range(slices, 5000.0, **options)
    days = {piece.expiry: piece.date.day - 10 for piece in slices}
    return found.low, found.high, {days[expiry]: why for expiry, why in found.left_out.items()}


def test_an_expiry_needs_three_strikes_around_its_forward_and_both_its_wings():
    slices = [
        made([4000, 6000], [0, 0], days=1),
        made([5000, 5500, 6000], [9, 1, 0], days=2),
        made([4000, 4500, 5000], [0, 1, 9], days=3),
        made([4900, 5000, 6000], [8, 9, 0], days=4),
    ]
    reasons = {1: ONE_SIDE, 2: ONE_SIDE, 3: ONE_SIDE, 4: NO_WINGS}
    assert limits(*slices, made([4000, 5000, 6000], [0, 9, 0], days=5)) == (4000, 6000, reasons)
    none = common_range(slices, 5000.0)
    assert np.isnan([none.low, none.high]).all() and none.cut == {slices[3].expiry}


def steep(days, low=3000, high=7000, last=1.0):
    """A short expiry, whose listing ends at a price of `last`."""
    return made([low, 4990, 5000, 5010, high], [last, 90, 100, 90, last], days=days)


@pytest.mark.parametrize(("lost", "options"), [(0.03, {}), (0.1, {"narrowing": 0.1})])
def test_an_expiry_narrows_the_range_only_at_a_small_cost_to_the_longest(lost, options):
    # The tip of a tent that is x wide holds x² / (2 · 2000²) of its area.
    tip = int(2000 * math.sqrt(2 * lost))
    rest = steep(2, last=0), tent(3)
    assert limits(steep(1, 2995 + tip, 7005 - tip), *rest, **options) == (
        2995 + tip,
        7005 - tip,
        {},
    )
    for low, high, why in ((3005 + tip, 7000, "put"), (3000, 6995 - tip, "call")):
        why = f"its {why} wing stops at {low if why == 'put' else high}"
        assert limits(steep(1, low, high), *rest, **options) == (3000, 7000, {1: why})


@pytest.mark.parametrize(("last", "stays"), [(0, True), (0.049, True), (0.051, False)])
def test_an_expiry_that_stops_sooner_stays_if_under_a_fiftieth_of_a_bp_lies_beyond(last, stays):
    low, high, left_out = limits(steep(1, 4000, 6000, last), tent(2), tent(3))
    assert (low, high, not left_out) == (3000, 7000, stays)


def test_a_wing_that_fades_out_at_a_bid_does_not_narrow_the_range_but_a_listing_that_ends_does():
    assert limits(steep(1, 3200, 6800, 0.01), tent(2)) == (3000, 7000, {})
    assert limits(steep(1, 3200, 6800, 0), tent(2)) == (3200, 6800, {})


def test_the_usual_range_is_the_median_listing_and_the_wider_of_two():
    assert limits(steep(1, 3900, 6000), steep(2, 3900, 6000), tent(3))[:2] == (3900, 6000)
    assert limits(tent(1), steep(2, 4000, 6000))[:2] == (3000, 7000)


@pytest.mark.parametrize(
    ("away", "refused"), [(-1010, False), (-990, True), (390, True), (410, False)]
)
@pytest.mark.parametrize("share", [0.024, 0.026])
def test_a_telling_tail_earns_a_warning_and_near_the_money_a_refusal(away, refused, share):
    # A spike with an area of 1,000 on a shelf, beyond which lies half the shelf's own area.
    shelf = 2 * share * 1000 / abs(away) / (1 - 2 * share)
    side = np.sign(away)
    rows = sorted([(away, shelf), (side, shelf), (0, 1000), (-side, 0), (-3000 * side, 0)])
    piece = made([5000 + k for k, _ in rows], [price for _, price in rows])
    found, telling = common_range([piece], 5000.0), share > 0.025
    assert found.left_out == ({piece.expiry: NO_WINGS} if telling and refused else {})
    assert found.truncated == (telling and not refused)


@pytest.mark.parametrize(("high", "limit"), [(6890, 6890), (6870, 7000)])
def test_the_cost_of_narrowing_is_a_share_of_the_whole_premium_out_to_the_last_strike(high, limit):
    """Each wing's one gap holds half the premium, so 3% of it is 120 points."""
    longest = made([3000, 5000, 7000], [0, 100, 0], days=2)
    assert limits(steep(1, 3000, high), longest)[1] == limit
