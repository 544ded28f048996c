import math
from datetime import date, datetime, time, timedelta

import pytest

from premwatch.calendar.schedule import Schedule
from premwatch.processors.surface.periods import AtmVariance, event_moves, forward_vols
from premwatch.records.events import Event
from premwatch.records.surface import ForwardVol
from premwatch.records.times import HOUR_NS, NEW_YORK
from tests.quant.made import NOW, made

DAY = date(2024, 6, 12)
FALLS = "The total variance falls at an expiry that bounds this period, or has no fit."


def vols(sessions, totals, unfitted=None, as_of_ns=NOW):
    """Expiries on the sessions after Monday's close, with total variances in percent squared."""
    ends = [
        AtmVariance(made([], [], days=days), total / 1e4, fitted=place != unfitted)
        for place, (days, total) in enumerate(zip((1, 2, 3, 4, 7, 8), totals, strict=False))
    ]
    return forward_vols(as_of_ns, ends, sessions, Schedule([]))


def test_a_period_has_the_growth_of_variance_over_its_calendar_time(sessions):
    *_, monday = vols(sessions, [1, 2, 3, 4, 8])
    assert (monday.start.date(), monday.end) == (date(2024, 6, 14), date(2024, 6, 17))
    assert (monday.trading_days, monday.move_pct, monday.missing) == (1, pytest.approx(2), {})
    assert monday.forward_vol == pytest.approx(0.02 * math.sqrt(365 / 3))
    assert monday.straddle_pct == pytest.approx(2 * math.sqrt(2 / math.pi), rel=1e-4)


def test_an_open_session_counts_in_the_first_period_only(sessions):
    periods = vols(sessions, [1, 2, 3], as_of_ns=NOW - HOUR_NS)
    assert [period.trading_days for period in periods] == [2, 1, 1]


@pytest.mark.parametrize(
    ("totals", "unfitted", "withheld"),
    [
        ([1, 2, 4, 3, 5, 6], None, [2, 3, 4]),
        ([1, 2, 3, 3, 5, 6], None, [2, 3, 4]),
        ([2, 1, 3, 4], None, [0, 1, 2]),
        ([1, 2, 3, 4], 1, [1, 2]),
        ([1, 2, 3, 4, 6, 5], 0, [0, 1, 4, 5]),
    ],
)
def test_the_periods_on_both_sides_of_a_doubtful_expiry_are_withheld(
    sessions, totals, unfitted, withheld
):
    for place, period in enumerate(vols(sessions, totals, unfitted)):
        figures = {n: getattr(period, n) for n in ("forward_vol", "move_pct", "straddle_pct")}
        assert [value is None for value in figures.values()] == [place in withheld] * 3
        assert period.missing == (dict.fromkeys(figures, FALLS) if place in withheld else {})


def period(ahead, variance, days=1, closed=0, kinds=""):
    """It ends `ahead` days after DAY, and holds `days` sessions and `closed` other days."""
    end = DAY + timedelta(ahead)
    bell = datetime.combine(end, time(16), NEW_YORK)
    return ForwardVol(
        start=bell - timedelta(days + closed),
        end=end,
        trading_days=days,
        events=tuple(Event(id=k, kind=k, date=end, time=bell, title=k) for k in kinds.split()),
        move_pct=variance and math.sqrt(variance),
        missing={} if variance else {"move_pct": FALLS},
    )


PLAIN = [(1, 1), (2, 1), (3, 1)]
ORDINARY = {
    "the six nearest": ((1, 0), [(-7, 0.1), *((n * (-1) ** n, n) for n in range(1, 7))], 3.5),
    "two are too few": ((1, 0), [(1, 1), (2, 2), (3, None)], None),
    "three weeks away": ((1, 0), [(1, 1), (2, 2), (-21, 3)], 2),
    "further": ((1, 0), [(1, 1), (2, 2), (22, 3)], None),
    "a week counts by the day": ((3, 0), [(1, 1), (2, 3), (9, 10, 5)], 6),
    "a longer period": ((1, 0), [(1, 1), (2, 3), (9, 12, 6)], None),
    "a lesser event counts": ((1, 0), [(1, 1), (2, 2), (3, 3, 1, 0, "own")], 2),
    "a major one does not": ((1, 0), [(1, 1), (2, 2), (3, 3, 1, 0, "nfp")], None),
    "a weekend adds its own": ((3, 2), [(n, 2) for n in (1, 2, 3)] + [(7, 4.5, 2, 2)] * 3, 6.5),
    "and only to a weekend": ((1, 0), PLAIN + [(7, 4, 1, 2)] * 3, 1),
    "and never takes away": ((1, 1), PLAIN + [(7, 0.5, 1, 2)] * 3, 1),
    "few weekends count as days": ((2, 2), [(1, 1), (2, 2), (3, 4), (7, 6, 2, 2)], 5),
}


@pytest.mark.parametrize(("own", "others", "variance"), ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_period_is_the_median_of_those_nearby(own, others, variance):
    periods = [period(0, 25, *own, "own"), *(period(*other) for other in others)]
    move = event_moves(periods, False)[0]
    if variance is None:
        why = "Too few periods nearby are free of major events to show an ordinary day."
        assert move.missing == {"implied_move_pct": why, "ordinary_move_pct": why}
    else:
        found = move.ordinary_move_pct**2, move.implied_move_pct**2
        assert (found, move.missing) == (pytest.approx((variance, 25 - variance)), {})


def test_the_rest_of_today_is_no_ordinary_day_but_tomorrow_is():
    periods = [period(-2, 0.01), period(-1, 1), period(0, 9, kinds="cpi")]
    periods += [period(1, 4), period(2, 9)]
    assert event_moves(periods, True)[0].ordinary_move_pct == pytest.approx(2)
    assert event_moves(periods, False)[0].ordinary_move_pct == pytest.approx(2.5**0.5)


def test_an_event_has_a_move_only_in_a_sound_period_of_a_week_or_less():
    periods = [period(0, 9, 6, 2, "nfp"), period(7, None, 5, 2, "cpi fomc")]
    cpi, fomc = event_moves(periods, False)
    assert (cpi.shared_with, fomc.shared_with) == ((fomc.event,), (cpi.event,))
    assert cpi.missing == {"implied_move_pct": FALLS, "ordinary_move_pct": FALLS}


@pytest.mark.parametrize(("variance", "implied"), [(0.25, None), (0.29, pytest.approx(0.2))])
def test_an_event_has_a_move_as_soon_as_it_is_dearer_than_ordinary_days(variance, implied):
    periods = [period(0, variance, kinds="cpi"), *(period(n, 0.25) for n in (1, 2, 3))]
    assert event_moves(periods, False)[0].implied_move_pct == implied
