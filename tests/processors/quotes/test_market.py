"""What only several expiries together can tell."""

import math
from dataclasses import replace

import pytest

from premwatch.processors.quotes.market import assemble_market, market_from_chain
from premwatch.processors.quotes.slices import build_slices
from premwatch.records.feed import Chain, Quotes
from premwatch.records.market import Unusable
from premwatch.records.times import DAY_NS, SECOND_NS
from tests.support.lognormal import DAY_VARIANCE, SPOT, TODAY, black_quotes


def market(sessions, rate, moved):
    """Weekly expiries. `moved` gives the index's move as those of some weeks see it."""
    now_ns, parts = sessions.close_ns(TODAY), []
    for week in range(1, 8):
        day = sessions.shift(TODAY, 5 * week)
        discount, spot = math.exp(-rate * (day - TODAY).days / 365), SPOT * (1 + moved.get(week, 0))
        parts.append(
            black_quotes(day, 5 * week * DAY_VARIANCE, now_ns, discount=discount, spot=spot)
        )
    return assemble_market(now_ns, build_slices(Quotes.concat(parts), sessions.settlement_ns), "")


def doubted(found):
    return [week for week, piece in enumerate(found.slices, 1) if piece.late_error]


@pytest.mark.parametrize("rate", [-0.01, 0, 0.04, 0.07])
def test_carry_alone_puts_no_expiry_in_doubt(sessions, rate):
    assert doubted(market(sessions, rate, {})) == []


@pytest.mark.parametrize("move", [-0.003, 0.003])
@pytest.mark.parametrize("weeks", [[1], [3], [2, 5], [6, 7]])
def test_the_few_on_another_level_are_in_doubt_and_do_not_set_the_index(sessions, weeks, move):
    found = market(sessions, 0.05, dict.fromkeys(weeks, move))
    assert doubted(found) == weeks
    assert found.spot == pytest.approx(SPOT, rel=2e-4)


def test_the_doubt_is_that_of_the_volatility_which_such_a_move_could_bring(sessions):
    piece = market(sessions, 0, {3: 0.003}).slices[2]
    area = SPOT**2 / 2 * 15 * DAY_VARIANCE
    expected = math.expm1(2 * 60 * (0.003 - 0.0005)) * area
    assert piece.late_error == piece.late_bound == pytest.approx(expected, rel=0.02)


@pytest.fixture(scope="module")
def piece(sessions):
    (whole,) = build_slices(black_quotes(TODAY, 1e-3, 0), sessions.settlement_ns)

    def piece(days, up_bp=0, second=1000, rate=0.0, **fields):
        """It settles that many days after the time 0, with its forward that far above SPOT."""
        return replace(
            whole,
            expiry=days,
            settles_ns=int(days * DAY_NS),
            forward=SPOT * (1 + up_bp / 1e4),
            discount=math.exp(-rate * days / 365),
            quoted_ns=second * SECOND_NS,
            **fields,
        )

    return piece


@pytest.mark.parametrize(("stated", "spot"), [(5009, 5009), (5011, SPOT), (4989, SPOT)])
def test_a_stated_index_level_counts_within_a_fifth_of_a_percent(piece, stated, spot):
    assert assemble_market(0, [piece(1), piece(2, 50)], "", spot=stated, snapshot=True).spot == spot


def test_of_the_settled_expiries_only_the_last_is_kept(piece, sessions):
    pieces = [piece(days) for days in (4, 3, 2, 1)]
    found = assemble_market(3 * DAY_NS, pieces, "")
    assert ([each.expiry for each in found.slices], found.expired.expiry) == ([4], 3)
    empty = market_from_chain(Chain(2**62, black_quotes(TODAY, 1e-3, 0), ""), sessions)
    assert math.isnan(empty.spot) and not (found.simulated or empty.simulated)


def test_single_quotes_are_a_snapshot_only_if_all_bear_one_time(piece):
    others = piece(2), piece(2, second=1001), piece(2, one_time=False)
    found = [assemble_market(0, [piece(1), other], "").snapshot for other in others]
    assert found == [True, False, False]


@pytest.mark.parametrize(
    ("second", "up_bp", "left_out"), [(969, 11.1, 1), (969, -11.1, 1), (969, 10.9, 0), (970, 50, 0)]
)
def test_an_expiry_silent_for_over_30_s_is_left_out_if_carry_does_not_explain_its_forward(
    piece, second, up_bp, left_out
):
    # The nearest fresh expiry is three days off, which allows 5 + 3 · 2 bp.
    pieces = [piece(1), piece(10, up_bp, second), piece(13), Unusable(20, 20 * DAY_NS, "thin")]
    reasons = [each.reason for each in assemble_market(0, pieces, "").unusable]
    assert reasons == ["thin", *["its quotes stopped while the index moved"] * left_out]


def test_a_forward_left_behind_condemns_the_silent_expiries_up_to_30_s_newer(piece):
    pieces = [piece(1), piece(2, 50, 900), piece(3, 0, 930), piece(4, 0, 931)]
    assert [each.expiry for each in assemble_market(0, pieces, "").slices] == [1, 4]
    edge = [piece(1), piece(20, 0, 969), piece(21, 20, 970)]
    assert [each.expiry for each in assemble_market(0, edge, "").unusable] == [20]


@pytest.mark.parametrize(("up_bp", "weeks"), [(-11.9, []), (-12.1, [4])])
def test_a_step_between_forwards_is_a_move_beyond_5_bp_and_one_more_a_day(piece, up_bp, weeks):
    pieces = [piece(1), piece(8), piece(15), piece(22, up_bp)]
    assert doubted(assemble_market(0, pieces, "")) == weeks


def test_of_two_expiries_on_different_levels_the_lower_is_in_doubt(piece):
    assert doubted(assemble_market(0, [piece(1), piece(2, 30)], "")) == [1]


def rates(pieces):
    found = assemble_market(0, pieces, "", snapshot=True).slices
    return [(round(-100 * math.log(s.discount) / s.years(0), 9), s.rate_borrowed) for s in found]


def test_a_short_or_unclear_expiry_borrows_the_median_rate_of_the_five_nearest(piece):
    clear = [piece(50 + 10 * n, rate=n / 100) for n in range(1, 10)]
    unclear = (
        piece(59),
        piece(95, rate=0.16),
        piece(105, rate=-0.03),
        piece(200, rate_borrowed=True),
    )
    found = rates([*clear, *unclear])
    assert [rate for rate, borrowed in found if not borrowed] == list(range(1, 10))
    assert [rate for rate, borrowed in found if borrowed] == [3, 5, 6, 7]


def test_without_long_expiries_the_rate_is_of_those_from_a_fortnight_on_or_else_zero(piece):
    assert rates([piece(13, rate=0.09), piece(14, rate=0.04)]) == [(4, True), (4, False)]
    assert rates([piece(13, rate=0.09)]) == [(0, True)]


def test_the_carry_between_daily_expiries_is_taken_out_in_full(piece):
    pieces = [piece(day, 2 * day) for day in range(1, 5)]
    assert doubted(assemble_market(0, [*pieces, piece(5, 15.9)], "")) == []
