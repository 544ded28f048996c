"""Which book stands as the close."""

import json
import random
from datetime import date, timedelta

import numpy as np
import pytest

from premwatch.feeds.files import read_chain, write_chain
from premwatch.history.closes import (
    grade,
    is_closing_time,
    judge,
    sound_periods,
    spare_level,
    standing_close,
    why_no_close,
)
from premwatch.history.importer import Backfill
from premwatch.history.pricer import Pricer
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.effects import PutClose
from premwatch.records.events import Event
from premwatch.records.outcomes import ClosingLevel
from premwatch.records.term import Term
from premwatch.records.times import to_ns
from premwatch.settings import Settings
from premwatch.store.state import Store
from tests.history import by_hand
from tests.history.by_hand import MONDAY, TUESDAY, calendar, period, put
from tests.support.desk import Desk, chain_of
from tests.support.producer import DAY, LAST_DAILY, at, listing, records


def chain(clock, *, until=date.max, without=None, wider=0.0, shift=0.0, every=1):
    contracts = listing(real=False, long=True)
    rows = (contracts.expiry <= until) & (contracts.expiry != without)
    rows &= np.arange(len(rows)) // 2 % every == 0
    half = wider * (contracts.bid > wider)
    bid, ask = contracts.bid * (1 + shift) - half, contracts.ask * (1 + shift) + half
    return chain_of(records(contracts.symbol[rows], at(DAY, clock), bid[rows], ask[rows]))


WEEK, ONE_MORE = date(2026, 8, 4), date(2026, 8, 11)
# Each pair: the book that stands, the one that gives way, and the reason.
RULINGS = [
    ("22:00", {}, "16:00", {"until": date(2026, 7, 30)}, "enough expiries for a fit"),
    ("22:00", {"until": LAST_DAILY}, "16:00", {"until": WEEK}, "more of the coming weeks"),
    ("22:00", {}, "16:00", {"until": LAST_DAILY}, "longer expiries"),
    ("16:10", {"without": ONE_MORE}, "22:00", {}, "quarter hour at the bell"),
    ("15:45", {}, "22:00", {}, "quarter hour at the bell"),
    ("16:10", {}, "15:59", {}, "quarter hour at the bell"),
    ("16:10", {}, "16:00", {"without": ONE_MORE}, "more periods"),
    ("16:10", {}, "16:00", {"wider": 0.45}, "tighter quotes"),
    ("16:00", {}, "16:10", {}, "nearer the bell"),
]


def priced(sessions, book):
    pricer, market = Pricer(Settings(), sessions, None), market_from_chain(book, sessions)
    return pricer.calendar(market, ()), pricer.term(market)


@pytest.mark.parametrize(("clock", "book", "other_clock", "other", "reason"), RULINGS)
def test_the_better_book_stands_for_a_named_reason(
    sessions, clock, book, other_clock, other, reason
):
    better = grade(*priced(sessions, chain(clock, **book)), sessions)
    worse = grade(*priced(sessions, chain(other_clock, **other)), sessions)
    assert (judge(better, worse).replaces, judge(worse, better).replaces) == (True, False)
    assert reason in judge(better, worse).reason and reason in judge(worse, better).reason


@pytest.mark.parametrize("shuffles", [0, pytest.param(10, marks=pytest.mark.long)])
def test_the_same_chains_leave_the_same_close_in_any_order_by_stream_or_import(
    settings, sessions, store, tmp_path, shuffles
):
    books = {
        "week": chain("16:00", until=WEEK),
        "short": chain("16:01", until=LAST_DAILY),
        "twin-a": chain("16:05"),
        "twin-b": chain("16:05", shift=0.01),
        "before": chain("15:50"),
        "night": chain("22:00"),
    }
    for name, book in books.items():
        write_chain(book, tmp_path / f"{name}.csv")
    chance, results = random.Random(0), set()
    runs = [(["stream"], list(books)), (["stream"], list(books)[::-1]), (["import"], list(books))]
    runs.append((["stream", "import"], list(books)[::-1]))
    for way in [["stream"], ["import"], ["stream", "import"]] * shuffles:
        runs.append((way, chance.sample(list(books), len(books))))
    for number, (way, order) in enumerate(runs):
        desk = Desk(settings, sessions, Store(store.client, f"{settings.prefix}{number}"))
        for name in order:
            path = tmp_path / f"{name}.csv"
            if chance.choice(way) == "stream":
                desk.feed(read_chain(path, sessions))
            else:
                Backfill(settings, sessions, desk.store, surface=False).run([path], lambda *_: None)
        results.add(tuple(desk.store.close(kind, DAY) for kind in ("calendar", "term", "iep")))
    ((calendar, _, _),) = results
    assert json.loads(calendar)["source"].startswith("twin")


def term(*reaches, clock="16:00", **fields):
    periods = tuple(period(MONDAY + timedelta(days), **fields) for days in reaches)
    return Term(as_of=by_hand.at(clock), trade_date=MONDAY, periods=periods)


def news(kind, clock):
    return Event(id=kind, kind=kind, date=MONDAY, time=by_hand.at(clock), title=kind)


@pytest.fixture
def graded(sessions):
    def graded(count=10, clock="16:00", reach=100, market_open=False, first=None, **fields):
        periods = [period(**fields | (first or {})), *[period(**fields)] * (count - 1)]
        close = calendar(*periods, clock=clock, market_open=market_open)
        return grade(close, term(30, 45, reach), sessions)

    return graded


CPI, RESULTS = news("cpi", "16:05"), news("earnings", "16:05")
LATER, BEGUN = {"clock": "20:00"}, {"first": {"status": "in_progress"}}
NEWS, BELL = "is from before the next day's release", "is of the quarter hour at the bell"
FIGURES = "is as good, and comes first by its figures"
# The list of docs/live.md. The book that gives way is the better one by a later rule.
RULES = [
    ({"wings": "estimated"}, LATER | {"events": (RESULTS,)}, NEWS),
    ({"count": 5}, {"clock": "16:05", "events": (CPI,)}, NEWS),
    (LATER | {"count": 5, "events": (RESULTS,) * 3}, LATER | {"events": (CPI,)}, NEWS),
    (LATER | {"count": 5, "events": (RESULTS,)}, BEGUN, NEWS),
    (LATER | {"wings": "borrowed"}, {"wings": "estimated", "abnormal_svix_bp": 0}, "has its wings"),
    ({"count": 5, "abnormal_svix_bp": 0}, {}, "has enough expiries for a fit"),
    ({"count": 8, "reach": 50}, {"count": 7}, "prices more of the coming weeks"),
    (LATER | {"reach": 61}, {"reach": 59}, "has longer expiries"),
    (LATER | {"reach": 181}, {"reach": 179}, "has longer expiries"),
    (LATER | {"reach": 331}, {"reach": 329}, "has longer expiries"),
    ({"clock": "16:15", "events": (RESULTS,)}, {"clock": "15:59", "count": 12}, BELL),
    ({}, {"clock": "15:59", "count": 12, "reach": 179}, BELL),
    (BEGUN | {"clock": "15:45", "market_open": True}, {"clock": "16:16"}, BELL),
    ({"count": 12, "noise_bp": 0.1}, {"count": 8}, "prices more periods"),
    ({"clock": "16:10", "noise_bp": 0.06}, {"noise_bp": 0.12}, "has tighter quotes"),
    ({"clock": "16:10"}, {"noise_bp": 0.001}, "has tighter quotes"),
    ({"noise_bp": 0.12}, {"clock": "16:10", "noise_bp": 0.07}, "is nearer the bell"),
    ({"clock": "15:55"}, {"clock": "15:50"}, "is nearer the bell"),
    ({"noise_bp": 0.07}, {"noise_bp": 0.12}, FIGURES),
    ({"svix_bp": 0.5}, {"svix_bp": None}, FIGURES),
]


@pytest.mark.parametrize(("better", "worse", "reason"), RULES)
def test_the_first_rule_that_parts_two_books_decides(graded, better, worse, reason):
    assert judge(graded(**better), graded(**worse)) == (True, f"It {reason}.")
    assert judge(graded(**worse), graded(**better)) == (False, f"The stored close {reason}.")


def test_a_first_close_stands_and_its_repeat_does_not_replace_it(graded):
    assert judge(graded(), None) == (True, "It is the first close of its day.")
    assert judge(graded(), graded()) == (False, "It is the stored close.")


def test_a_revision_of_the_closes_own_tick_stands_unless_it_is_much_worse(graded):
    ruling = judge(graded(count=9), graded(), revises=True)
    assert ruling == (True, "It revises the close's own tick.")
    fitted = {"abnormal_svix_bp": 0}
    for worse in (fitted | {"count": 5}, fitted | {"wings": "estimated"}, {}):
        assert not judge(graded(**worse), graded(**fitted), revises=True).replaces


def test_a_close_that_lacks_its_calendar_or_its_term_is_graded_by_the_other(sessions):
    long = grade(None, term(200), sessions)
    assert (long.periods, long.reach, long.news, long.quoted, long.bell) == (0, 2, 0, True, 2)
    short = grade(calendar(period()), None, sessions)
    assert (short.periods, short.reach) == (1, 0)


@pytest.mark.parametrize(
    ("svix_bp", "noise_bp", "sound"),
    [(0.5, 0.15, 1), (0.5, 0.16, 0), (10, 1.5, 1), (10, 1.51, 0), (None, 0.16, 0), (1, None, 1)],
)
def test_a_sound_period_has_little_noise_outright_or_for_its_premium(svix_bp, noise_bp, sound):
    assert len(sound_periods(calendar(period(svix_bp=svix_bp, noise_bp=noise_bp)))) == sound


def test_a_close_is_from_a_quarter_hour_before_the_bell_on_and_half_sound(sessions):
    good, bad, running = period(), period(status="fault"), period(status="in_progress")
    assert why_no_close(calendar(running, good, bad, clock="15:45"), sessions) is None
    assert why_no_close(calendar(refusal="No quotes."), sessions) == "No quotes."
    assert why_no_close(calendar(good, clock="15:44:59"), sessions) == (
        "The market was open, so the chain is no close. Use one from after the close."
    )
    assert why_no_close(calendar(good, quoted_at=by_hand.at("15:44:59")), sessions) == (
        "Most quotes date from long before the bell. Use a chain from after the close."
    )
    assert why_no_close(calendar(good, bad, bad), sessions) == (
        "Most periods rest on wide, late or missing quotes. Use a whole chain."
    )
    times = [("15:44:59", MONDAY), ("15:45", MONDAY), ("09:29", TUESDAY), ("09:30", TUESDAY)]
    closing = [is_closing_time(to_ns(by_hand.at(*time)), sessions) for time in times]
    assert closing == [False, True, True, False]


def test_the_standing_close_is_graded_as_a_new_book_and_a_damaged_one_is_none(store, sessions):
    close, long = calendar(period(), clock="16:05"), term(200)
    store.write([put("calendar", close, True), put("term", long, True)])
    assert standing_close(store, sessions, MONDAY) is None
    found = standing_close(store, sessions, MONDAY, simulated=True)
    assert found == (close.as_of, grade(close, long, sessions))
    store.write([put("term", long)])
    assert standing_close(store, sessions, MONDAY).grade == grade(None, long, sessions)
    store.write([put("calendar", close), PutClose("term", MONDAY, b"{", replace=True)])
    assert standing_close(store, sessions, MONDAY) is None
    body = put("calendar", close).body
    for damaged in (b"{", body.replace(b"-04:00", b""), put("", calendar(day=TUESDAY)).body):
        store.write([put("term", long), PutClose("calendar", MONDAY, damaged, replace=True)])
        assert standing_close(store, sessions, MONDAY) is None


@pytest.mark.parametrize("simulated", [False, True])
def test_the_losers_level_is_spared_only_if_no_stored_one_is_better(store, simulated):
    def book(clock, points):
        return calendar(clock=clock, spot=points, simulated=simulated)

    def level(clock, points):
        close = ClosingLevel(
            trade_date=MONDAY, points=points, source="options", time=by_hand.at(clock)
        )
        return put("level", close, simulated)

    assert spare_level(store, book("16:05", 5005.0), replaces=True) == []
    store.write([put("calendar", book("16:10", 5010.0), simulated)])
    assert spare_level(store, book("16:05", 5005.0), replaces=False) == [level("16:05", 5005.0)]
    assert spare_level(store, book("16:05", 5005.0), replaces=True) == []
    assert spare_level(store, book("20:00", 5020.0), replaces=True) == [level("16:10", 5010.0)]
    for stored in (level("16:01", 5001.0), PutClose("level", MONDAY, b"{", simulated, True)):
        store.write([stored])
        assert spare_level(store, book("16:05", 5005.0), replaces=False) == []
