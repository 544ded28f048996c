"""The eve, the outcome and the digest of a CPI report on Wednesday 10 December at 08:30."""

import datetime as dt

import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import Schedule
from premwatch.processors.alerts.event_days import EventDays, Seen, Stored, day_name
from premwatch.processors.alerts.tracks import Clock
from premwatch.processors.outcomes.returns import Levels
from tests.support.alerts import CPI, DEFAULTS, START, december, event, notifications, priced

EVE, DAY, SECOND = december(9, 16), december(10, 16), dt.timedelta(seconds=1)
NOON, CLOSE = priced({10: 1}, december(9, 12)), priced({10: 2}, EVE)
ROSE = Levels({EVE.date(): 6000, DAY.date(): 6060})
ALERT = notifications(NOON)[0].alert


@pytest.fixture
def days(sessions):
    def days(now, *seen, why=None, closes=(), levels=ROSE, cpi=CPI, alerts=(), began=START):
        saw = Seen(began)
        for each in seen:
            saw.add(each, why, december(each.trade_date.day, 16))
        stored, standing = Stored(Schedule([cpi]), closes, levels), [a for a in alerts if a.active]
        ended = [alert for alert in alerts if not alert.active]
        clock = Clock(now, now)
        return EventDays(DEFAULTS.alerts, sessions, saw, stored, standing, ended, clock, False)

    return days


def due(days):
    return {m.id.removeprefix("cpi-2025-12-10-"): m for m in days.eves_and_outcomes(())}


@pytest.mark.parametrize(
    ("taken", "snapshot", "first"),
    [(december(9, 15, 45), True, december(9, 15, 45)), (december(9, 15, 59), False, EVE)],
)
def test_a_chain_gives_the_eve_at_once_and_a_stream_at_the_bell(days, taken, snapshot, first):
    close = priced({}, taken, snapshot=snapshot)
    made = [days(now, close, closes=[close] * (not snapshot)) for now in (first - SECOND, first)]
    assert [list(due(each)) for each in made] == [[], ["eve"]]


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (december(10, 8, 30), december(10, 7)),
        (december(10, 7, 30), december(10, 6, 30)),
        (december(9, 16, 30), december(9, 16, 15)),
    ],
)
def test_without_a_close_the_eve_waits_for_seven_or_the_last_hour(days, time, first):
    cpi = replace(CPI, time=time)
    assert due(days(first - SECOND, cpi=cpi)) == due(days(time, cpi=cpi)) == {}
    alert = due(days(first, cpi=cpi))["eve-unpriced"].alert
    assert (alert.unknown, alert.reading) == ("No usable quotes came from that close.", None)


@pytest.mark.parametrize(("snapshot", "minute"), [(True, 1), (False, 15)])
def test_a_refused_close_is_told_at_once_with_the_last_known_price(days, snapshot, minute):
    early, last = (
        priced({}, december(9, 16, each), refusal="No.", snapshot=snapshot) for each in (0, minute)
    )
    assert bool(due(days(early.as_of, NOON, early, why="No wings."))) is snapshot
    alert = due(days(last.as_of, NOON, last, why="No wings."))["eve-unpriced"].alert
    assert (alert.unknown, alert.reading.as_of) == ("No wings.", NOON.as_of)


def test_quotes_that_make_no_close_give_no_eve(days):
    (message,) = due(days(EVE, CLOSE, why="Its quotes are stale.")).values()
    assert (message.alert.unknown, message.alert.reading.as_of) == ("Its quotes are stale.", EVE)
    alert = due(days(EVE, replace(CLOSE, periods=CLOSE.periods[1:])))["eve-unpriced"].alert
    assert alert.unknown == "The quotes hold no expiry that covers it."


@pytest.mark.parametrize(("minute", "seen", "told"), [(29, 0, True), (30, 0, False), (30, 1, True)])
def test_an_eve_is_owed_by_a_monitor_that_saw_it_or_began_before_the_open(days, minute, seen, told):
    cpi, began = event(10, hour=14), december(10, 9, minute)
    made = days(december(10, 10), closes=[CLOSE], cpi=cpi, began=began)
    made.seen.days = [EVE.date()] * seen
    assert bool(due(made)) is told


@pytest.mark.parametrize(("now", "late"), [(DAY, False), (december(11), True)])
def test_an_outcome_is_late_from_the_next_day_and_owed_for_five_sessions(days, now, late):
    outcome = due(days(now, CLOSE, closes=[CLOSE]))["outcome"]
    assert (outcome.time, outcome.late, outcome.until) == (DAY, late, december(18, 9, 30))


def test_an_outcome_needs_the_bell_a_return_and_a_monitor_that_had_begun(days):
    assert due(days(DAY - SECOND, CLOSE, closes=[CLOSE])) == {}
    assert due(days(DAY, CLOSE, closes=[CLOSE], levels=Levels())) == {}
    assert due(days(DAY, priced({}, DAY), closes=[CLOSE], began=DAY)) == {}


@pytest.mark.parametrize(("state", "own"), [("expired", True), ("resolved", False)])
def test_an_outcome_is_not_of_an_alert_that_had_resolved(days, state, own):
    made = days(DAY, CLOSE, closes=[CLOSE], alerts=[replace(ALERT, state=state)])
    assert (due(made)["outcome"].alert.id == ALERT.id) is own


def test_the_digest_is_due_from_seven_until_the_bell(days):
    times = december(10, 7) - SECOND, december(10, 7), DAY - SECOND, DAY
    assert [len(list(days(now).digest(()))) for now in times] == [0, 1, 1, 0]


def test_the_digest_sets_the_last_session_against_the_chain_before_it(days):
    alerts = [ALERT, replace(ALERT, level=None, end=december(12).date())]
    levels = Levels({DAY.date(): 6060})
    (made,) = days(december(11, 7), closes=[CLOSE], levels=levels, alerts=alerts).digest(())
    assert made.digest[:3] == (CLOSE, DAY, CPI) and made.digest.alerted == {CPI.date}
    assert made.digest.move.percent == pytest.approx(1)
    assert made.digest.priced_pct == CLOSE.periods[0].straddle_pct


def test_a_replay_forgets_only_the_events_that_a_later_close_could_have_listed():
    month_end, gone = replace(event(9, "month_end"), time=EVE), event(10, "gdp")
    closes = priced(events=[month_end, gone]), CLOSE
    assert Stored.as_known(closes, Levels()).schedule.events == (month_end, CPI)


def test_a_days_name_holds_its_date_once():
    assert day_name(replace(CPI, id="cpi-2025-12-10"), False) == "cpi-2025-12-10"


def test_many_ticks_of_one_day_do_not_push_out_the_days_before(days):
    ticks = [priced({}, december(8)), *[NOON] * 20]
    assert [day.day for day in days(EVE, *ticks).seen.days] == [8, 9]
