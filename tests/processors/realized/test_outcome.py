import math
from datetime import date

import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import shipped_schedule
from premwatch.processors.realized.outcome import (
    awaits_calendar,
    awaits_previous,
    join_outcome,
    without_outcome,
)
from premwatch.records.realized import RealizedDay
from premwatch.records.underlying import NDX, SPX
from tests.history.by_hand import MONDAY, TUESDAY, WEDNESDAY, at, calendar, period

RANKED = {"svix_bp": 4.0, "abnormal_svix_bp": 3.0, "percentile": 96.0, "level": "high"}
EVE = calendar(period(**RANKED))
MOVED = ("move_pct", "total_variance", "variance_ratio")
PRICED = ("implied_variance", "implied_move_pct", "abnormal_svix_bp", "percentile")


def measured(day=TUESDAY, until="15:55", **fields):
    usual = {
        "rv": 1e-4,
        "status": "complete",
        "open_price": 500 * math.exp(0.01),
        "last_price": 490,
    }
    return RealizedDay(trade_date=day, end=until and at(until, day), **usual | fields)


BEFORE = measured(MONDAY, last_price=500)


@pytest.fixture
def join(sessions):
    def join(day=None, previous=BEFORE, eve=EVE, index=SPX):
        return join_outcome(day or measured(), previous, eve, sessions, shipped_schedule(), index)

    return join


def test_the_day_and_its_night_are_set_beside_the_premium_of_the_eve(join):
    day = join(without_outcome(measured(missing={"other": "why"}), "not yet"))
    found = [getattr(day, name) for name in (*MOVED, *PRICED)]
    assert found == pytest.approx([-2, 2e-4, 0.5, 4e-4, 2, 3, 96])
    assert (day.level, day.missing, day.warnings, day.events) == ("high", {"other": "why"}, (), ())
    assert not (awaits_calendar(day) or awaits_previous(day))
    assert awaits_calendar(measured()) and awaits_previous(measured())
    assert [event.kind for event in join(measured(WEDNESDAY)).events] == ["cpi", "fomc"]
    assert without_outcome(day, "off").missing == day.missing | dict.fromkeys(MOVED + PRICED, "off")


NO_CLOSE = dict.fromkeys(MOVED, "no SPY close for 2024-06-10")
UNSEEN = dict.fromkeys(MOVED[1:], "part of the day was not seen")


@pytest.mark.parametrize(
    ("day", "previous", "missing"),
    [
        (measured(), None, NO_CLOSE),
        (measured(), measured(MONDAY, "15:54:59"), NO_CLOSE),
        (measured(), measured(MONDAY, None), NO_CLOSE),
        (measured(open_price=None), BEFORE, NO_CLOSE),
        (measured(last_price=None), BEFORE, NO_CLOSE),
        (
            measured(until="12:00", status="partial"),
            BEFORE,
            dict.fromkeys(MOVED, "no price at the close"),
        ),
        (measured(status="partial"), BEFORE, UNSEEN),
        (measured(rv=None, status="in_progress"), BEFORE, UNSEEN),
        (measured(until="12:00", status="in_progress"), BEFORE, {}),
    ],
)
def test_a_move_needs_both_closes_and_a_variance_the_whole_day(join, day, previous, missing):
    joined = join(replace(day, missing={"other": "why"}), previous)
    assert joined.missing == missing | {"other": "why"}
    assert {name for name in MOVED if getattr(joined, name) is None} == set(missing)
    assert awaits_previous(joined) == (missing is NO_CLOSE)


NOT_ALONE = "the options of 2024-06-10 did not price this day alone"
FAULTY = "the quotes of 2024-06-10 were faulty, or from after this day's release"


@pytest.mark.parametrize(
    ("eve", "why"),
    [
        (None, "no closing calendar for 2024-06-10"),
        (calendar(period(WEDNESDAY)), NOT_ALONE),
        (calendar(period(trading_days=2)), NOT_ALONE),
        (calendar(period(status="in_progress")), FAULTY),
        (calendar(period(svix_bp=None)), FAULTY),
        (calendar(period(svix_bp=0)), FAULTY),
    ],
)
def test_a_day_that_was_not_soundly_priced_alone_says_so(join, eve, why):
    assert join(previous=None, eve=eve).missing == dict.fromkeys(PRICED, why) | NO_CLOSE
    day = join(join(), eve=eve)
    assert day.missing == dict.fromkeys((*PRICED, "variance_ratio"), why)
    assert {getattr(day, name) for name in (*day.missing, "level")} == {None}
    assert awaits_calendar(day) == (eve is None)


def test_a_rank_that_the_calendar_lacks_is_missing_for_its_reason(join):
    day = join(eve=calendar(period(missing={"percentile": "no baseline"})))
    assert day.missing == {"abnormal_svix_bp": "the calendar had none", "percentile": "no baseline"}


def test_borrowed_figures_say_so_until_the_day_is_joined_without_them(join):
    eve = replace(calendar(period(wings="borrowed")), baseline="borrowed")
    day = join(measured(warnings=("Its own.",)), eve=eve)
    assert day.warnings == (
        "Its own.",
        "The percentile is of a baseline borrowed from the S&P 500.",
        "The day's implied variance rests on wings that were borrowed or estimated.",
    )
    assert join(day).warnings == join(day, eve=replace(eve, periods=())).warnings == ("Its own.",)


def test_the_dividend_is_named_on_each_quarters_third_friday_or_the_session_before(join, sessions):
    def warnings(day, previous=True, index=SPX):
        before = measured(sessions.shift(day, -1)) if previous else None
        once = join(measured(day, warnings=("Its own.",)), before, index=index)
        own, *added = join(once, before, index=index).warnings
        assert own == "Its own."
        return tuple(added)

    # 19 June 2026 is a holiday.
    expiries = [date(2024, 3, 15), date(2024, 6, 21), date(2025, 3, 21), date(2026, 6, 18)]
    others = [date(2024, 4, 19), date(2024, 6, 14), date(2024, 6, 20), date(2024, 8, 16)]
    assert {warnings(day) for day in expiries} == {
        (
            "SPY usually goes ex-dividend on a quarter's last monthly expiry, which lowers that "
            "day's move since the previous close by the dividend.",
        )
    }
    assert not any(map(warnings, others))
    assert warnings(expiries[0], previous=False) == warnings(expiries[0], index=NDX) == ()
