from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from premwatch.processors.surface.vix import market_vix
from premwatch.records.market import Market, Unusable
from premwatch.records.times import DAY_NS
from tests.quant.made import NOW, black

STRIKES = np.arange(3000, 8000, 10)
LACKS = "The chain lacks two Friday expiries around 30 days."


def monthly(days, vol=0.2, strikes=STRIKES):
    return black(strikes, vol * (days / 365) ** 0.5, days=days, root="SPX", forward=5002.0)


def vix_of(sessions, *slices, unusable=()):
    return market_vix(Market(NOW, 5000.0, slices, "test", unusable), sessions)


@pytest.mark.parametrize(
    ("listed", "taken"),
    [
        ((9, 23, 30, 31, 44), (30, 31)),
        ((9, 29, 30.1, 44), (29, 30.1)),
        ((23, 30.1), (23, 30.1)),
        ((37, 44, 51), (37, 44)),
        ((37.1, 44), None),
        ((23, 70), (23, 70)),
        ((23, 70.1), None),
        ((23, 30), None),
        ((32,), None),
    ],
)
def test_the_terms_bracket_30_days_or_start_within_37_and_end_within_70(sessions, listed, taken):
    vix = vix_of(sessions, *map(monthly, listed))
    if taken is None:
        assert vix == LACKS
    else:
        assert vix.expiries == tuple(date(2024, 6, 10) + timedelta(int(days)) for days in taken)
        assert vix.value == pytest.approx(20, abs=0.01)


def test_the_variance_is_interpolated_in_time_between_the_terms(sessions):
    vix = vix_of(sessions, monthly(20, 0.1), monthly(40, 0.2))
    assert vix.value == pytest.approx(((20 * 10**2 + 40 * 20**2) / 2 / 30) ** 0.5, abs=0.01)


def test_away_from_the_money_a_strike_has_its_one_out_of_the_money_quote(sessions):
    both = [black(STRIKES, 0.05, days=days, root="SPX", half=0.02) for days in (23, 37)]
    one = [replace(piece, near=piece.near[198:203]) for piece in both]
    assert vix_of(sessions, *one) == vix_of(sessions, *both)


def test_a_dropped_quote_is_passed_over_but_two_missing_bids_end_the_wing(sessions):
    def with_hole(bid):
        piece = monthly(30)
        piece.kept[140:142], piece.bid[140:142] = False, bid
        return vix_of(sessions, replace(piece, near=piece.near[198:203]), monthly(37)).value

    ended = vix_of(sessions, monthly(30, strikes=STRIKES[142:]), monthly(37)).value
    assert with_hole(0) == pytest.approx(ended) and ended < 19.99
    assert with_hole(0.05) == pytest.approx(20, abs=0.01)


def test_each_reason_for_no_vix_names_the_expiry_at_fault(sessions):
    far = monthly(39)
    lost = Unusable(far.expiry, NOW + 39 * DAY_NS, "its quotes are too wide")
    assert vix_of(sessions, monthly(11), unusable=(lost,)) == (
        "Cboe's rule needs SPX 2024-07-19, which is unusable: its quotes are too wide"
    )
    assert vix_of(sessions, monthly(11), monthly(32), unusable=(lost,)).value > 0
    assert vix_of(sessions, monthly(11), monthly(39, strikes=STRIKES[:201])) == (
        "Cboe's rule needs SPX 2024-07-19, which lacks quotes at the money or in a wing."
    )
    assert vix_of(sessions, monthly(11), monthly(39, strikes=STRIKES[180:])) == (
        "A wing of SPX 2024-07-19 is cut short, so the index would be too low."
    )
    assert vix_of(sessions, monthly(37, 0.1), monthly(39, 0.2)) == (
        "The two expiries give no positive variance at 30 days."
    )
