"""Today's document around the CPI report and the FOMC decision of 12 June 2024."""

import math
from datetime import date, time

import pytest

from premwatch.calendar.schedule import Schedule, shipped_schedule
from premwatch.processors.outcomes.returns import Levels
from premwatch.processors.outcomes.today import build_today
from premwatch.records.daily import Daily
from premwatch.records.times import new_york_ns
from tests.support import alerts
from tests.support.alerts import december, event
from tests.support.lognormal import DAY_VARIANCE, SPOT, flat_chain, priced

MON, TUE, WED, THU = (date(2024, 6, day) for day in range(10, 14))
# Every chain has the index at SPOT, so in a session it has risen by 1% on these closes.
CLOSES = {MON: SPOT / 1.01, TUE: SPOT / 1.01, WED: SPOT * 1.02 / 1.01}


def straddle_pct(days):
    return pytest.approx(100 * math.sqrt(2 * days * DAY_VARIANCE / math.pi), abs=2e-3)


@pytest.fixture(scope="module")
def today(sessions):
    def calendar(as_of_ns):
        return priced(flat_chain(sessions, as_of_ns, extra={WED: 3 * DAY_VARIANCE}), sessions)

    closes = {day: calendar(sessions.close_ns(day)) for day in (MON, TUE)}

    def today(day, hour, stored=(MON, TUE)):
        now_ns = new_york_ns(day, time(hour))
        over = [each for each in CLOSES if sessions.close_ns(each) <= now_ns]
        levels = Levels.of([], [Daily(trade_date=each, close=CLOSES[each]) for each in over], [])
        eves = {each: closes[each] for each in stored if each in over}
        return build_today(calendar(now_ns), eves, levels, shipped_schedule(), sessions)

    return today


@pytest.mark.parametrize(
    ("day", "hour", "phase", "current"),
    [
        (TUE, 12, "quiet", TUE),
        (TUE, 17, "closed", WED),
        (WED, 7, "before", WED),
        (WED, 13, "before", WED),
        (WED, 14, "after", WED),
        (WED, 17, "closed", THU),
    ],
)
def test_the_phase_follows_the_last_of_the_days_releases(
    today, sessions, day, hour, phase, current
):
    found = today(day, hour)
    assert (found.phase, found.market_open) == (phase, 10 <= hour < 16)
    days = [each.date for each in (found.last, found.current, found.following)]
    assert days == [sessions.shift(current, ahead) for ahead in (-1, 0, 1)]
    assert found.last.period is None
    assert [found.current.period.end, found.following.period.end] == days[1:]
    assert found.next_event.date == date(2024, 7, 5)


def test_in_the_session_the_move_so_far_stands_against_the_eves_price(today):
    found = today(WED, 15)
    day = found.current
    assert [event.kind for event in day.leading] == ["cpi", "fomc"]
    assert (day.priced_pct, day.priced_points / SPOT * 100) == (straddle_pct(4), straddle_pct(4))
    assert (day.return_pct, day.return_source) == (pytest.approx(1, abs=1e-3), "index")
    assert (day.outcome, day.missing) == (None, {})
    assert (found.last.priced_pct, found.last.return_pct) == (straddle_pct(1), 0)
    assert found.following.missing["return_pct"] == "it has not begun"


def test_after_the_close_the_outcome_is_that_of_the_first_release(today):
    day = today(WED, 17).last
    assert (day.return_pct, day.outcome.kind) == (pytest.approx(2), "cpi")
    assert day.outcome.straddle_pct == day.priced_pct == straddle_pct(4)


def test_without_its_eve_a_day_has_a_move_and_no_price(today):
    day = today(WED, 17, stored=[MON]).last
    assert (day.return_pct, day.priced_pct, day.outcome) == (pytest.approx(2), None, None)
    assert day.missing.keys() == {"priced_pct", "priced_points"}
    assert "no chain from the close before" in day.missing["priced_pct"]


@pytest.fixture
def in_december(sessions):
    def build(now, *closes, index=None, events=(), **fields):
        levels = Levels({december(day).date(): close for day, close in (index or {}).items()})
        calendar = alerts.priced(at=now, events=events, **fields)
        eves = {close.trade_date: close for close in closes}
        return build_today(calendar, eves, levels, Schedule(events), sessions)

    return build


def test_a_move_runs_from_the_eves_chain_if_its_close_is_not_known(in_december):
    eve, later = (alerts.priced(at=december(day, 15, 50)) for day in (8, 10))
    found = in_december(december(10), eve, later, index={9: 6020}, spot=6040.0)
    assert (found.last.return_pct, found.current.return_pct) == (0.3333, 0.3322)
    assert found.following.priced_pct is None


def test_a_day_without_a_price_or_a_move_says_why(in_december):
    found = in_december(december(10), alerts.priced(at=december(8, 16), unlisted=[9]))
    assert "did not price that session alone" in found.last.missing["priced_pct"]
    unknown = "the index's close is not known at each end"
    assert found.last.missing["return_pct"] == found.current.missing["return_pct"] == unknown
    assert in_december(december(10), index={9: 6000}, spot=None).current.return_pct is None


def test_the_next_event_is_in_the_session_of_its_time(in_december):
    for hour, day in ((14, 16), (20, 17)):
        found = in_december(december(10), events=[event(10), event(16, "election", hour=hour)])
        assert (found.phase, found.next_event.date.day) == ("after", day)
