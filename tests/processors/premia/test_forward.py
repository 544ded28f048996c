"""From each expiry's premia to each period's, against a lognormal's closed forms."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from premwatch.processors.premia.forward import ESTIMATED, forward_curve, with_wings
from premwatch.processors.quotes.market import market_from_chain
from premwatch.quant.premia import all_premia
from premwatch.quant.strip import NARROWING
from premwatch.quant.wings import borrow_wings
from premwatch.records.feed import Chain, Quotes
from premwatch.records.iep import PROVISIONAL, IepWeights
from premwatch.records.times import SECOND_NS
from tests.support.lognormal import SPOT, TODAY, black_quotes

# Variances so large that compounding shows: it is 2 to 5% of each later premium.
VARIANCES = {date(2024, 6, 14): 0.02, date(2024, 6, 21): 0.05, date(2024, 6, 28): 0.06}
STRIKES = np.arange(500.0, 25_000.0, 25.0)


@pytest.fixture(scope="module")
def curve(sessions):
    now_ns = sessions.close_ns(TODAY)
    parts = [black_quotes(day, total, now_ns, strikes=STRIKES) for day, total in VARIANCES.items()]
    market = market_from_chain(Chain(now_ns, Quotes.concat(parts), "lognormal"), sessions)
    return forward_curve(market, market.slices, sessions, PROVISIONAL, {}, NARROWING)


def test_premia_compound_and_log_premia_add(curve):
    own = np.diff([0, *VARIANCES.values()])
    assert curve.premia_bp[0] == pytest.approx(1e4 * np.expm1(own), rel=1e-3)
    assert curve.premia_bp[1] == pytest.approx(1e4 * own / 2, rel=1e-3)
    growth = 1 + PROVISIONAL.values[0] * np.expm1([0, *VARIANCES.values()])
    assert curve.premia_bp[2] == pytest.approx(1e4 * (growth[1:] / growth[:-1] - 1), rel=1e-3)
    assert curve.days.tolist() == [4, 4, 5]


def test_a_period_has_the_noise_of_both_its_expiries(curve):
    first, second, third = (
        1e4 * each.svix_noise for each in all_premia(curve.slices, SPOT, 0, math.inf)
    )
    expected = [first, math.hypot(first, second), math.hypot(second, third)]
    assert first > 0 and curve.noise_bp == pytest.approx(expected)


WIDE = np.arange(4500.0, 5505.0, 10.0)
NEAR, NO_CALLS = WIDE[abs(WIDE - SPOT) <= 60], WIDE[WIDE <= 5080]


def june(sessions, bp, strikes=None):
    """A market whose periods end on these days of June, and have these variances."""
    now_ns, totals = sessions.close_ns(TODAY), np.cumsum(list(bp.values())) / 1e4
    parts = [
        black_quotes(date(2024, 6, day), total, now_ns, strikes=(strikes or {}).get(day, WIDE))
        for day, total in zip(bp, totals, strict=True)
    ]
    return market_from_chain(Chain(now_ns, Quotes.concat(parts), "lognormal"), sessions)


def curve_of(market, sessions, slices=None, weights=PROVISIONAL, unusable=None, **mend):
    slices = slices or market.slices
    return forward_curve(market, slices, sessions, weights, unusable or {}, NARROWING, **mend)


@pytest.fixture(scope="module")
def calm(sessions):
    return june(sessions, {11: 0.5, 13: 1, 14: 0.5})


def late(market, sessions, likely, bound=None, joined_s=60):
    """The errors are in bp, each of which is P² / 2 / 10⁴ = 1,250 of the integral."""
    joined_ns = market.as_of_ns - joined_s * SECOND_NS
    slices = [
        replace(piece, late_error=1250 * error, late_bound=1250 * most, joined_ns=joined_ns)
        for piece, error, most in zip(market.slices, likely, bound or likely, strict=True)
    ]
    return curve_of(market, sessions, slices)


def test_late_quotes_count_double_in_two_periods_and_put_a_floor_under_all(calm, sessions):
    own, usual = np.array([0.6, 1.0, 0.8]), np.array([0.5, 1, 0.5])
    floor = 0.75 * usual * (0.6 / 1.105 + 1 / 2.005 + 0.8 / 1.305) / 3
    expected = np.sqrt(curve_of(calm, sessions).noise_bp ** 2 + own**2 + floor**2)
    assert late(calm, sessions, [0.3, 0.4, 0]).noise_bp == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("likely", "bound", "joined_s", "which"),
    [
        ([0, 0.09, 0], [0, 0.6, 0], 8, None),
        ([0, 0.11, 0], [0, 0.6, 0], 8, "the 2024-06-13 expiry"),
        ([0, 0, 0], [0, 0.49, 0], 7, None),
        ([0, 0, 0], [0.2, 0.6, 0.2], 7, "3 expiries up to 2024-06-14"),
    ],
)
def test_a_tenth_of_a_bp_of_late_quotes_is_warned_of(
    calm, sessions, likely, bound, joined_s, which
):
    warning = (
        f"Late quotes: the market has moved since some quotes of {which} were made. Until they are "
        "renewed, premia there may be off by up to 0.60 bp."
    )
    assert late(calm, sessions, likely, bound, joined_s).warnings == (warning,) * bool(which)


def test_in_a_crisis_late_quotes_must_also_be_half_a_percent_of_the_premium(sessions):
    crisis = june(sessions, {11: 100}, {11: STRIKES})
    assert [len(late(crisis, sessions, [bp], [9]).warnings) for bp in (0.49, 0.52)] == [0, 1]
    assert late(crisis, sessions, [0.49]).warnings == ()


@pytest.mark.parametrize(
    ("bp", "faults"),
    [
        ({11: 1.5, 12: -0.2, 13: 1, 14: 1, 17: 1}, [11, 12]),
        ({11: 1.35, 12: -0.2, 13: 1, 14: 1, 17: 1}, [12, 13]),
        ({11: 1, 12: 1, 13: 1, 14: -0.2}, [13, 14]),
        ({12: 2, 14: 2, 17: -0.2, 20: 2.5, 24: 2}, [17, 20]),
        ({12: 2, 14: 2.5, 17: -0.2, 20: 2, 24: 2}, [14, 17]),
    ],
)
def test_a_neighbour_shares_a_fault_if_it_holds_a_third_of_what_is_missing(sessions, bp, faults):
    made = curve_of(june(sessions, bp, dict.fromkeys(bp, STRIKES[60:200])), sessions)
    assert np.array(list(bp))[made.faulty].tolist() == faults


def test_an_expiry_quoted_wide_is_left_out_and_the_later_ones_stay(calm, sessions):
    first, second, third = calm.slices
    made = curve_of(
        calm, sessions, [first, replace(second, ask=second.ask + 300 * second.kept), third]
    )
    assert [piece.date.day for piece in made.slices] == [11, 14]
    assert made.warnings == (
        "The 2024-06-13 expiry is left out, and its period joins the next: its quotes are too wide "
        "or too sparse.",
    )


def test_a_wing_is_borrowed_only_on_request_and_its_error_joins_the_noise(sessions):
    market = june(sessions, {11: 1, 12: 1, 13: 1, 14: 1}, {13: NO_CALLS})
    assert list(curve_of(market, sessions).left_out) == [date(2024, 6, 13)]
    made = curve_of(market, sessions, unusable={date(2024, 6, 17): "none"}, mend=True)
    assert made.wings == ["quoted", "quoted", "borrowed", "borrowed"] and len(made.warnings) == 2
    _, before, cut, after = market.slices
    error = borrow_wings(cut, [before, after], WIDE[0], WIDE[-1])[1]
    assert made.noise_bp[2:] == pytest.approx([error / 1250] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("weights", "iep"),
    [(PROVISIONAL, 2.67), (IepWeights(values=(2.0,), provisional=False), np.nan)],
)
def test_without_wings_the_premia_are_shares_of_the_variance_at_the_money(sessions, weights, iep):
    bp = {11: 1, 12: 1, 13: 2, 14: 1}
    market = june(sessions, bp, dict.fromkeys(bp, NEAR))
    first, wide, third, last = market.slices
    slices = [
        first,
        replace(wide, ask=wide.ask + 60),
        third,
        replace(last, kept=last.strikes < SPOT),
    ]
    made = curve_of(market, sessions, slices, weights, mend=True)
    expected = np.outer([1, 0.51, iep], [1, 3])
    assert made.premia_bp == pytest.approx(expected, rel=2e-3, nan_ok=True)
    assert [each.partition(": ")[2] for each in made.warnings[:2]] == [
        "its quotes are too wide or too sparse.",
        "it is quoted on one side of the forward only.",
    ]
    assert made.warnings[2:] == (ESTIMATED,)


def test_the_wings_add_a_growing_share_of_a_normal_day_and_nothing_of_an_event(curve):
    money = replace(curve, premia_bp=np.array([[1.0, 5, 0], [0.5, 2.5, 0]]))
    first, second = 0.12 + 0.1 * np.log([5, 9])
    expected = np.outer([1, 0.5], [1 + first, 5 + 2 * second, 0])
    assert with_wings(money, np.array([np.nan, 2, 2])).premia_bp == pytest.approx(expected)


@pytest.mark.parametrize(("cut", "first"), [((14,), "quoted"), ((13, 14), "estimated")])
def test_over_a_quarter_of_the_expiries_beyond_mending_make_all_estimated(sessions, cut, first):
    """The first two days are so calm that their wings say nothing of the later ones."""
    market = june(sessions, {11: 0.2, 12: 0.2, 13: 2, 14: 2}, dict.fromkeys(cut, NEAR))
    assert curve_of(market, sessions, mend=True).wings[0] == first


def test_an_index_without_weights_has_no_iep(calm, sessions):
    made = curve_of(calm, sessions, weights=IepWeights(values=(), provisional=True))
    assert np.isnan(made.premia_bp[2]).all()


def test_a_gap_in_the_strikes_is_more_doubtful_in_a_stream_than_in_a_whole_chain(sessions):
    market = june(sessions, {11: 1}, {11: WIDE[(WIDE < 4930) | (WIDE > 4960)]})
    whole, stream = (curve_of(replace(market, snapshot=each), sessions) for each in (True, False))
    assert stream.noise_bp[0] > whole.noise_bp[0]


@pytest.mark.parametrize(("forward", "faulty"), [(5001, False), (5000, True)])
def test_a_worthless_first_expiry_may_integrate_to_a_trace_below_zero(
    calm, sessions, forward, faulty
):
    """The kink's term is (d(10 − d) − 100/6) / 2 / 1,250 bp at d points from a strike."""
    first, *later = calm.slices
    zero = np.zeros_like(first.bid)
    worthless = replace(first, forward=forward, bid=zero, ask=zero + 0.05, kept=zero > 0)
    made = curve_of(calm, sessions, [worthless, *later])
    assert (made.premia_bp[0, 0], made.faulty[0]) == (pytest.approx(-faulty / 150), faulty)
