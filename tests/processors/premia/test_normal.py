"""Seven periods from Monday 24 November 2025, around Thanksgiving and its half day."""

import datetime as dt
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from premwatch.processors.premia.memory import Memory
from premwatch.processors.premia.normal import FIELDS, doubts, with_normal
from premwatch.quant.normal import Days, fit_robust
from premwatch.records.calendar import Period
from premwatch.records.times import HOUR_NS, from_ns
from tests.support.alerts import december, event, priced

FRIDAY = dt.date(2025, 11, 21)
SVIX = np.array([1.4, 0.9, 1.1, 0.8, 2.5, 3.0, 1.5])
RESULTS = tuple(event(4, kind, id=f"e{n}") for n, kind in enumerate(["earnings", "gdp", "gdp"]))


@pytest.fixture(scope="module")
def periods(sessions):
    ends = [sessions.shift(FRIDAY, n) for n in (0, 1, 2, 3, 4, 6, 7, 8)]
    return [
        Period(
            start=from_ns(sessions.close_ns(start)),
            end=end,
            settles=from_ns(sessions.close_ns(end)),
            trading_days=sessions.count(start, end),
            events={3: (event(3),), 4: RESULTS}.get(end.day, ()),
            svix_bp=bp,
            lvix_bp=bp / 2,
            iep_bp=3 * bp,
            noise_bp=0.05,
        )
        for (start, end), bp in zip(pairwise(ends), SVIX.tolist(), strict=True)
    ]


@pytest.mark.parametrize(
    ("hours", "left", "first"), [(-3.25, 0.5, 1), (0, 0, 1), (65.5 / 2, 0, 0.9)]
)
def test_the_fit_is_told_each_periods_length_distance_and_kind(
    periods, sessions, hours, left, first
):
    """Half of the 65.5 hours to Monday's open take a tenth of a day from the first period."""
    # After a break, Tuesday, Friday, half day.
    kinds = np.zeros((7, 4))
    kinds[[0, 1, 3, 4]] = [1, 0, 0, 0], [0, 1, 0, 0], [0.5**0.5, 0, 1, 1], [0.5, 0.5, 0, 0]
    length, middle = (
        np.array([first, 1, 1, 1, 2, 1, 1]),
        np.array([0.5, 1.5, 2.5, 3.5, 5, 6.5, 7.5]),
    )
    major, lesser, stray = np.arange(7) == 5, np.arange(7) == 6, [np.nan] * 6 + [0.3]
    days = Days(length, middle + left, kinds, major, lesser, 1.0 * lesser, np.array(stray))
    normal = fit_robust(SVIX, np.array([0] + [0.05] * 6), days)

    given = [replace(periods[0], noise_bp=None, wings="estimated"), *periods[1:]]
    at_ns = sessions.close_ns(FRIDAY) + round(hours * HOUR_NS)
    made = with_normal(given, at_ns, sessions, {(periods[6].start, periods[6].end): 0.3})
    extra, others = SVIX - normal.premium_bp, [0.08 * normal.premium_bp[0]] + [0.05] * 6
    expected = normal.premium_bp, extra, extra / 2, 3 * extra, SVIX / normal.premium_bp
    found = [[getattr(period, name) for period in made] for name in FIELDS[:6]]
    assert found == pytest.approx(
        np.array([*expected, np.hypot(normal.error_bp, others)]), abs=6e-5
    )


def test_a_day_whose_news_is_out_is_not_remembered(periods, sessions):
    at_ns = sessions.close_ns(FRIDAY) + HOUR_NS
    given = [replace(periods[0], events=(replace(RESULTS[0], time=from_ns(at_ns)),)), *periods[1:]]
    strays = {(given[0].start, given[0].end): 0.3}
    assert with_normal(given, at_ns, sessions, strays) == with_normal(given, at_ns, sessions)


@pytest.mark.parametrize(
    ("count", "major", "why"),
    [
        (4, 0, "fewer than 5 periods to fit"),
        (5, 3, "fewer than 3 periods without a major event to fit"),
        (5, 2, None),
    ],
)
def test_the_fit_needs_five_periods_and_three_ordinary_ones(periods, sessions, count, major, why):
    given = [
        replace(period, events=(event(3),) * (n < major), missing={"normal_bp": "old"})
        for n, period in enumerate(periods[:count])
    ]
    given += [replace(periods[5], status="fault"), replace(periods[6], svix_bp=None)]
    made = with_normal(given, sessions.close_ns(FRIDAY), sessions)
    assert (made[0].missing.get("normal_bp"), made[0].normal_bp is None) == (why, bool(why))
    assert "a fault in the quotes" in made[-2].missing["vol_without_event_pct"]


def test_the_volatility_without_an_event_takes_out_its_excess_at_the_money(periods, sessions):
    """The money holds 0.8 of each premium, and a straddle is √(2/π) of a move."""
    close_ns, share = sessions.close_ns(FRIDAY), 0.8 * 2 / np.pi
    given = [
        replace(p, straddle_pct=(share * p.svix_bp) ** 0.5, listed_vol_pct=20) for p in periods
    ]
    given[1] = replace(given[1], straddle_pct=None, missing={"straddle_error_points": "unquoted"})
    given[6] = replace(given[6], listed_vol_pct=0)
    made = with_normal(given, close_ns, sessions)
    # That expiry is 12 days away.
    without = (20**2 - 0.8 * made[5].event_bp * 365 / 12) ** 0.5
    assert made[5].vol_without_event_pct == pytest.approx(without, rel=1e-4)
    assert made[1].missing["vol_without_event_pct"] == "unquoted"
    assert made[6].vol_without_event_pct is None


@pytest.mark.parametrize(
    ("ordinary", "fields", "doubt"),
    [
        (7, {}, "The normal rests on only 7 periods without a major event"),
        (8, {}, "The normal for 2025-12-03 is less sure (2.00 ± 0.50 bp): no ordinary day like"),
        (8, {"noise_bp": 0.38}, "The normal for 2025-12-03"),
        (8, {"noise_bp": 0.39}, None),
        (8, {"uncertainty_bp": None}, None),
        (8, {"wings": "estimated"}, None),
    ],
)
def test_few_ordinary_days_or_an_error_of_a_sixth_raise_a_doubt(periods, ordinary, fields, doubt):
    unsure = {"normal_bp": 2, "uncertainty_bp": 0.5, "noise_bp": None}
    given = [replace(periods[0], **unsure)] * ordinary + [replace(periods[5], **unsure | fields)]
    assert [each.startswith(doubt) for each in doubts(given)] == [True] * bool(doubt)
    assert list(doubts(periods)) == []


def test_the_memory_is_of_the_days_after_today_at_closes_up_to_seven_sessions_old(sessions):
    closes = [priced({16: 0.5}, december(day, 16), events=()) for day in (1, 2)]
    memory = Memory.of(closes, december(11).date(), sessions)
    strays = {end.day: stray for (_, end), stray in memory.strays.items()}
    assert (memory.closes, min(strays)) == ((december(2).date(),), 12)
    assert strays[16] == pytest.approx(np.log(2), abs=0.05)


def test_a_long_period_has_the_kinds_of_all_its_days(periods, sessions):
    """It runs from Monday 24 November to Wednesday 3 December, and half its night has passed."""
    long = replace(periods[5], start=periods[0].settles, trading_days=6, events=(), svix_bp=6)
    week = [sessions.shift(long.end, n) for n in range(5)]
    later = [
        replace(periods[2], start=from_ns(sessions.close_ns(start)), end=end)
        for start, end in pairwise(week)
    ]
    kinds = np.zeros((5, 4))
    kinds[0] = np.array([1 + 0.5**0.5, 2, 1, 1]) / 6
    kinds[[2, 3, 4], [2, 0, 1]] = 1
    length, middle = np.array([5.9, 1, 1, 1, 1]), np.array([3, 6.5, 7.5, 8.5, 9.5])
    days = Days(length, middle, kinds, np.zeros(5, bool), np.zeros(5, bool))
    normal = fit_robust(np.array([6, *[1.1] * 4]), np.full(5, 0.05), days)
    at_ns = sessions.close_ns(periods[0].end) + round(17.5 / 2 * HOUR_NS)
    found = [period.normal_bp for period in with_normal([long, *later], at_ns, sessions)]
    assert found == pytest.approx(normal.premium_bp, abs=6e-5)
