import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import Schedule
from premwatch.processors.alerts.event_days import Stored
from premwatch.processors.alerts.owed import Teller, owed
from premwatch.processors.alerts.tracks import Clock
from premwatch.processors.outcomes.returns import Levels
from premwatch.settings import Settings
from tests.support.alerts import CPI, DEFAULTS, Replay, calendar, december, event, priced, snapshot


@pytest.fixture
def teller(sessions):
    teller = Teller(DEFAULTS, sessions)
    teller.step(snapshot({10: 0.3}))
    return teller


def test_nothing_is_news_from_its_events_time_but_an_ending_is_told_late(teller, sessions):
    def at(now):
        return owed(teller.state, None, Clock(now, now), DEFAULTS, sessions)

    teller.observe(snapshot({10: 3}, 1))
    assert [len(at(now)) for now in (december(10, 8, 29), CPI.time)] == [1, 0]
    teller.observe(snapshot({}, 2))
    assert [
        (m.change, m.late, m.until) for now in (december(9), december(11)) for m in at(now)
    ] == [
        ("resolved", False, None),
        ("resolved", True, december(12)),
    ]


@pytest.mark.parametrize(("at", "reset", "new"), [(0, True, False), (-1, True, True), (-1, 0, 0)])
def test_an_earlier_calendar_is_new_only_after_a_reset(teller, at, reset, new):
    assert teller.is_new(calendar(at=at, clock_set_back=reset)) == new


@pytest.mark.parametrize(
    ("events", "cancelled"),
    [([CPI], False), ([event(18)], True), ([event(10, "gdp")], True)],
)
def test_an_expiry_says_if_the_event_never_took_place(teller, events, cancelled):
    teller.observe(snapshot(at=CPI.time, refusal="No quotes."))
    teller.check_endings(Schedule(events))
    put_off = "CPI was cancelled or put off, and its old time has passed."
    assert teller.state.machine.ended[0].reason == (put_off if cancelled else "The news is out.")


def test_an_ending_that_was_told_or_was_no_expiry_keeps_its_reason(teller):
    teller.observe(snapshot({}, 1))
    teller.check_endings(Schedule([]))
    assert teller.state.machine.ended[0].reason.startswith("It no longer costs much more")
    teller.step(snapshot({10: 0.3}, 2))
    teller.step(snapshot(at=CPI.time))
    teller.check_endings(Schedule([]))
    assert teller.state.machine.ended[0].reason == "The news is out."


def test_a_reset_withdraws_what_a_wrong_date_raised_and_restores_what_it_ended():
    replay = Replay()
    replay.told(snapshot({10: 0.3}), snapshot({16: 0.6}, december(11)))
    notes = replay.told(snapshot({10: 0.3}, 60, clock_set_back=True))
    assert {note.id: note.alert.reason for note in notes} == {
        "day-2025-12-16-1-resolved": "It was raised on quotes with a wrong date, and is withdrawn.",
        "cpi-1-moved-1": "It was ended on quotes with a wrong date, and stands again.",
    }


@pytest.mark.parametrize(("minute", "again"), [(44, ["cpi-2025-12-10-eve-2"]), (45, [])])
def test_an_eve_is_owed_again_if_its_quotes_were_over_a_quarter_hour_ahead(minute, again):
    replay, close = Replay(), priced({}, december(9, 16))
    replay.told(close)
    replay.teller.observe(priced({}, december(9, 15, minute), clock_set_back=True))
    assert replay.ids(replace(close, sequence=1)) == again


def test_the_digest_comes_beside_an_eve_and_an_alert_is_dated_by_its_quotes(sessions):
    settings = Settings(notify={"slack": [{"url": "http://127.0.0.1/hook", "digest": True}]})
    teller, now = Teller(settings, sessions), december(10, 7)
    teller.observe(priced({10: 1}, december(9, 16)))
    stored = Stored(Schedule([CPI]), [], Levels())
    messages = owed(teller.state, stored, Clock(now, now), settings, sessions)
    assert [(m.change, m.time.day) for m in messages] == [
        ("firing", 9),
        ("eve", 10),
        ("digest", 10),
    ]


@pytest.mark.parametrize("interim", [False, True])
def test_a_rule_in_another_measure_is_judged_on_that_view_at_every_tick(interim):
    teller = Replay(rules=[{"name": "log", "measure": "lvix", "hold_s": 0}]).teller
    teller.observe(calendar())
    tick = calendar({10: 2}, 60, interim=interim)
    (fired,) = teller.step(tick, {"lvix": replace(tick, measure="lvix")})
    assert (fired.alert.reading.abnormal_bp, fired.time) == (1, tick.as_of)
