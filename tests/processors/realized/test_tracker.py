from datetime import date

import numpy as np
import pytest

from premwatch.processors.realized.tracker import Tracker, TrackerState, date_runs, supersedes
from premwatch.records.feed import Gap
from premwatch.records.realized import RealizedDay
from premwatch.records.times import SECOND_NS, to_ns
from premwatch.settings.realized import RealizedSettings
from tests.history.by_hand import MONDAY, THURSDAY, TUESDAY, WEDNESDAY, at
from tests.support.trades import cancels_of, prints


def ns(clock, day=MONDAY):
    return to_ns(at(clock, day))


@pytest.fixture
def tracker(sessions):
    return Tracker(sessions, RealizedSettings(), TrackerState())


@pytest.fixture
def trade(tracker):
    def trade(clock, day=MONDAY, count=1, source="feed"):
        """One a second from that time on."""
        run = prints(ns(clock, day) + np.arange(count) * SECOND_NS, [500] * count)
        tracker.add(day, run, source)
        return run

    return trade


def reported(tracker):
    """The day of the month of each change, and whether it is closed."""
    return [(day.trade_date.day, day.status != "in_progress") for day in tracker.changes()]


def held(tracker):
    return [each.tape.day.day for each in tracker.state.days]


def test_a_date_ends_at_midnight_in_winter_and_at_one_in_summer():
    winter = date(2024, 1, 10)
    times = np.array(
        [ns("00:00", winter) - 1, ns("00:00", winter), ns("00:59"), *[ns("01:00")] * 2]
    )
    days = [date(2024, 1, 9), winter, date(2024, 6, 9), MONDAY]
    rows = [slice(0, 1), slice(1, 2), slice(2, 3), slice(3, 5)]
    assert list(date_runs(times)) == list(zip(days, rows, strict=True))
    assert list(date_runs(times[:0])) == []


def test_a_day_closes_with_its_own_sources_first_trade_from_the_bell_on(tracker, trade):
    assert tracker.current_day() is None
    first = trade("15:59:58", count=2)
    assert not tracker.close_is_due()
    assert [reported(tracker), reported(tracker)] == [[(10, False)], []]
    trade("10:00", TUESDAY, source="other")
    assert (reported(tracker), tracker.current_day()) == ([(11, False)], TUESDAY)
    trade("16:00")
    assert (tracker.close_is_due(), tracker.current_day()) == (True, MONDAY)
    assert (reported(tracker), tracker.close_is_due()) == ([(10, True)], False)
    trade("16:01")
    assert reported(tracker) == []
    tracker.add(MONDAY, cancels_of(first.take([0])), "late")
    assert [(day.prices, day.source) for day in tracker.changes()] == [(1, "late")]
    tracker.add(MONDAY, cancels_of(first), "late")
    assert tracker.changes() == []


@pytest.mark.parametrize(("clock", "closed"), [("15:54:58", False), ("15:54:59", True)])
def test_a_day_that_its_feed_ended_reopens_if_over_five_minutes_are_left(
    tracker, trade, clock, closed
):
    trade("10:00")
    tracker.finish("other")
    assert reported(tracker) == [(10, False)]
    tracker.finish("feed")
    trade("09:00")
    assert reported(tracker) == [(10, True)]
    trade(clock)
    assert reported(tracker) == [(10, closed)]
    tracker.finish()
    assert reported(tracker) == [(10, True)] * (not closed)


@pytest.mark.parametrize(("clock", "seconds"), [("15:59:59", 60), ("15:49:59", 600)])
def test_silence_closes_a_day_after_a_minute_and_not_before_the_bell(
    tracker, trade, clock, seconds
):
    trade(clock)
    for short, closed in ((1, False), (0, True)):
        tracker.fall_silent(seconds * SECOND_NS - short)
        assert reported(tracker) == [(10, closed)]


def test_a_day_is_let_go_after_a_thousand_trades_of_other_days_in_a_row(tracker, trade):
    for _ in range(2):
        trade("10:00")
        trade("10:00", TUESDAY, 500)
        trade("11:00", TUESDAY, 499)
    assert (held(tracker), tracker.is_past(MONDAY)) == ([10, 11], False)
    trade("12:00", TUESDAY)
    assert (held(tracker), tracker.close_is_due()) == ([11], True)
    assert (reported(tracker), reported(tracker)) == ([(10, True), (11, False)], [])
    assert [tracker.is_past(day) for day in (MONDAY, TUESDAY, WEDNESDAY)] == [True, False, False]
    tracker.finish()
    assert not tracker.is_past(MONDAY)


@pytest.mark.parametrize(("count", "past"), [(10, False), (11, True)])
def test_ten_seconds_of_stray_trades_do_not_make_an_earlier_day_past(tracker, trade, count, past):
    trade("10:00", TUESDAY, count)
    assert tracker.is_past(MONDAY) == past


@pytest.mark.parametrize(
    ("day", "ended", "left"),
    [(MONDAY, False, [10, 12]), (MONDAY, True, [12]), (THURSDAY, True, [13, 12])],
)
def test_another_sources_day_is_let_go_only_if_it_is_closed_and_earlier(
    tracker, trade, day, ended, left
):
    trade("10:00", day, source="other")
    tracker.finish("other" if ended else "none")
    trade("10:00", TUESDAY)
    trade("10:00", WEDNESDAY, 1000)
    assert held(tracker) == left


def test_of_four_days_one_of_stray_trades_goes_first_then_a_closed_one_then_the_idlest(
    sessions, tracker, trade
):
    days = sessions.between(MONDAY, date(2024, 6, 17))
    for day, count, source in zip(days, (11, 11, 1, 11), "abcd", strict=False):
        trade("10:00", day, count, source)
    assert held(tracker) == [10, 11, 13]
    tracker.finish("b")
    trade("10:00", days[4], 11, "d")
    assert held(tracker) == [10, 13, 14]
    tracker.finish()
    trade("10:00", days[5], 1, "d")
    assert held(tracker) == [10, 14, 17]


def test_a_gap_in_the_trades_changes_the_day_that_it_falls_in_once(tracker, trade):
    trade("10:00")
    tracker.changes()
    night, evening = (ns("09:00"), ns("09:30")), (ns("16:00"), ns("17:00"))
    cut = Gap("trades", ns("11:00"), ns("12:00"), "cut")
    others = [
        Gap("quotes", cut.start_ns, cut.end_ns, ""),
        *(Gap("trades", *g, "") for g in (night, evening)),
    ]
    for gaps, changes in ((others, []), ([*others, cut], [["cut"]]), ([cut], [])):
        tracker.add_gaps(gaps)
        assert [[gap.reason for gap in day.gaps] for day in tracker.changes()] == changes
    tracker.add_gaps(Gap("trades", n, n + 1, "") for n in range(300))
    assert [gap.start_ns for gap in tracker.state.gaps] == list(range(100, 300))


@pytest.mark.parametrize(
    ("new", "coverage", "old", "stands"),
    [
        ("complete", 0.1, "complete", True),
        ("complete", 0.1, "partial", True),
        ("partial", 0.9, "complete", False),
        ("partial", 0.49, "partial", True),
        ("partial", 0.4899, "partial", False),
    ],
)
def test_a_complete_day_stands_or_else_the_newer_unless_it_covers_less(new, coverage, old, stands):
    first = RealizedDay(trade_date=MONDAY, rv=None, status=old, coverage=0.5)
    second = RealizedDay(trade_date=MONDAY, rv=None, status=new, coverage=coverage)
    assert supersedes(second, first) == stands


def test_every_day_that_was_let_go_is_reported(tracker, trade):
    for day in (MONDAY, TUESDAY, WEDNESDAY):
        trade("10:00", day, 1000)
    assert reported(tracker) == [(10, True), (11, True), (12, False)]
