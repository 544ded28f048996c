"""What a later release stored is left alone, and a dropped connection costs no close."""

import json
import threading
import time
from datetime import date

import msgspec
import pytest
import redis

from premwatch.calendar.sessions import FIRST_DAY
from premwatch.history.realized import RealizedScorer
from premwatch.processors.quotes.clock import ClockState
from premwatch.records.effects import PutClose, PutDocument
from premwatch.records.events import Event, ScheduleChanges
from premwatch.records.realized import RealizedDay
from premwatch.records.underlying import NDX
from premwatch.store.state import Store
from premwatch.streams.context import Context
from premwatch.streams.ingest.writer import FrameWriter, WriterState
from premwatch.streams.runtime.local_runner import LocalRunner
from premwatch.streams.runtime.pipeline import stages
from tests.history.by_hand import MONDAY, TUESDAY, WEDNESDAY, at, calendar, period, put
from tests.history.test_closes import DAY, chain
from tests.support.trades import measure, noisy_day


@pytest.mark.parametrize("changes", [{"gamma": 1}, {"status": {"now": "an object"}}])
def test_a_day_of_a_newer_format_is_not_written_over(store, sessions, changes):
    days = date(2024, 5, 14), date(2024, 5, 15)
    eve, today = (measure(sessions, noisy_day(sessions, day), day=day) for day in days)
    [put] = RealizedScorer(None, sessions).keep(today)
    newer = json.dumps(json.loads(put.body) | {"version": 2} | changes).encode()
    store.write([PutClose("realized", days[1], newer)])

    outcomes = RealizedScorer(store, sessions)
    store.write([*outcomes.keep(eve), *outcomes.catch_up(days), *outcomes.keep(today)])
    assert store.close_dates("realized") == list(days)
    assert store.close("realized", days[1]) == newer


@pytest.mark.parametrize("method", ["close", "closes", "revision", "schedule_changes"])
def test_a_dropped_connection_in_the_middle_of_a_record_loses_no_close(
    settings, sessions, store, monkeypatch, method
):
    stop, real, drops = threading.Event(), getattr(store, method), []

    def flaky(*args, **kwargs):
        if drops:
            raise drops.pop()
        return real(*args, **kwargs)

    monkeypatch.setattr(store, method, flaky)
    runner = LocalRunner(Context(settings, sessions, store), stages(lambda job: None), stop)
    (thread := threading.Thread(target=runner.run)).start()
    try:
        drops.append(redis.ConnectionError("dropped"))
        writer = FrameWriter(WriterState("feed", ClockState()), "feed", 1, 1, False)
        for record in writer.chain(chain("16:05"), time.time_ns()):
            runner.send(record)
        runner.flush()
    finally:
        stop.set()
        thread.join()
    assert not drops and store.close_dates("calendar") == [DAY]


def whole(day, price=500.0, **fields):
    fields = {"rv": 1e-4, "status": "complete", "end": at("16:00", day)} | fields
    return RealizedDay(trade_date=day, open_price=price, last_price=price, **fields)


def decoded(writes):
    return [msgspec.json.decode(write.body, type=RealizedDay) for write in writes]


@pytest.mark.parametrize("simulated", [False, True])
def test_a_day_is_joined_again_once_its_eves_calendar_or_close_has_come(store, sessions, simulated):
    def catch_up(*arrived):
        store.write(arrived)
        store.write(writes := RealizedScorer(store, sessions, simulated=simulated).catch_up([]))
        assert all(
            (w.kind, w.simulated, w.replace) == ("realized", simulated, True) for w in writes
        )
        return [(day.trade_date, day.implied_move_pct, day.move_pct) for day in decoded(writes)]

    scorer = RealizedScorer(store, sessions, simulated=simulated)
    assert catch_up(*scorer.keep(whole(TUESDAY, 625.0))) == []
    assert catch_up(put("calendar", calendar(period()), simulated)) == [(TUESDAY, 1, None)]
    assert catch_up(put("realized", whole(MONDAY), simulated)) == [(TUESDAY, 1, 25)]
    # A day that has both is joined again only while it is recent.
    assert catch_up(put("calendar", calendar(period(svix_bp=4.0)), simulated)) == []
    again = RealizedScorer(store, sessions, simulated=simulated).catch_up([TUESDAY, WEDNESDAY])
    assert [day.implied_move_pct for day in decoded(again)] == [2]


def test_each_day_is_set_beside_its_own_eve_and_the_users_events(store, sessions):
    own = Event(id="own", kind="own", date=TUESDAY, time=at("10:00", TUESDAY), title="Mine")
    eves = calendar(period()), calendar(period(WEDNESDAY, svix_bp=4.0), day=TUESDAY)
    changes = PutDocument("schedule", msgspec.json.encode(ScheduleChanges(events=(own,))))
    store.write([changes, *(put("calendar", eve) for eve in eves)])
    first, second = map(RealizedScorer(store, sessions).join, map(whole, (TUESDAY, WEDNESDAY)))
    assert (first.implied_move_pct, second.implied_move_pct, own in first.events) == (1, 2, True)


def test_a_day_is_written_once_and_a_partial_one_never_replaces_it(sessions):
    scorer = RealizedScorer(None, sessions)
    days = whole(MONDAY), whole(MONDAY), whole(MONDAY, status="partial"), whole(MONDAY, 501.0)
    assert [len(scorer.keep(day)) for day in days] == [1, 0, 0, 1]


@pytest.mark.parametrize("day", [FIRST_DAY, date(2024, 6, 8)])
def test_the_calendars_first_day_and_a_saturday_are_kept_as_they_are(sessions, day):
    scorer = RealizedScorer(None, sessions)
    assert decoded(scorer.keep(whole(day))) == [whole(day)]
    assert scorer.catch_up([]) == []


def test_the_fund_is_that_of_the_store_or_else_the_one_given(store, sessions):
    own = RealizedScorer(Store(store.client, store.key(""), underlying=NDX), sessions)
    for scorer in (own, RealizedScorer(None, sessions, underlying=NDX)):
        assert scorer.join(whole(TUESDAY)).missing["move_pct"] == "no QQQ close for 2024-06-10"
