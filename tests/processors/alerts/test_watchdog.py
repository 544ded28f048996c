import datetime as dt

import pytest

from premwatch.processors.alerts.watchdog import FeedWatch
from premwatch.records.times import to_ns
from premwatch.settings import Settings
from tests.support.alerts import calendar, december, snapshot


class Desk:
    """A monitor whose timer runs while the wall clock is moved on."""

    def __init__(self, sessions, now, mode="auto"):
        self.watch, self.now = FeedWatch(Settings(alerts={"feed": mode}), sessions), now

    def until(self, end):
        changed = []
        while self.now < end:
            self.now += dt.timedelta(seconds=20)
            before = self.watch.state.alert
            ended = self.watch.check(to_ns(self.now))
            if self.watch.state.alert != before:
                changed.append(ended or self.watch.state.alert)
        self.last = changed[-1] if changed else None
        return [(alert.state, f"{alert.since:%d %H:%M}") for alert in changed]

    def gets(self, make=calendar, at=None, **fields):
        made = make(at=at or self.now, received_at=self.now, **fields)
        ended = self.watch.observe(made, to_ns(self.now))
        return [ended.state] if ended else []


@pytest.fixture
def desk(sessions):
    return Desk(sessions, december(2))


def test_a_stream_that_stops_raises_one_alert_and_resolves_when_it_is_back(desk):
    desk.gets()
    assert desk.until(december(2, 11)) == [("firing", "02 10:02")]
    assert "Tue 2 Dec 2025 10:00:00" in desk.last.reason
    assert desk.gets() == ["resolved"]


def test_silence_counts_only_in_market_hours(sessions):
    desk = Desk(sessions, december(5, 15, 59))
    desk.gets()
    assert desk.until(december(8, 17)) == [("firing", "08 09:32"), ("expired", "08 16:00")]


def test_a_monitor_that_never_had_data_says_so(desk):
    assert desk.until(december(2, 11)) == [("firing", "02 10:02")]
    assert "since the monitor" in desk.last.reason and desk.last.id == "feed-2025-12-02-0"


def test_quotes_that_flow_but_cannot_be_priced_raise_it_with_the_reason(desk):
    desk.gets()
    for minute in (1, 2):
        assert desk.until(december(2, 10, minute)) == []
        desk.gets(refusal="The wings are missing.")
    assert desk.until(december(2, 10, 3)) == [("firing", "02 10:02")]
    assert "wings" in desk.last.reason
    assert desk.gets(refusal="The wings are missing.") == []


def test_the_same_old_quotes_sent_again_are_silence(desk):
    desk.gets()
    desk.until(december(2, 10, 1))
    desk.gets(at=december(2), sequence=1)
    assert desk.until(december(2, 10, 3)) == [("firing", "02 10:02")]


def test_one_file_a_day_is_quiet_until_a_day_is_missed(sessions):
    desk = Desk(sessions, december(4, 17))
    desk.gets(snapshot, december(4, 16))
    assert desk.until(december(5, 17)) == []
    desk.gets(snapshot, december(5, 16))
    assert desk.until(december(9, 10)) == [("firing", "09 09:32")]


def test_a_daily_file_that_is_refused_raises_it_at_the_next_open(sessions):
    desk = Desk(sessions, december(2, 17))
    desk.gets(snapshot, december(2, 16))
    desk.until(december(3, 8))
    desk.gets(snapshot, refusal="Too few usable quotes.")
    assert desk.until(december(3, 10)) == [("firing", "03 09:32")]


def test_the_end_of_a_replay_is_not_an_outage(sessions):
    desk = Desk(sessions, december(16))
    desk.gets(at=december(2))
    assert desk.until(december(16, 17)) == []


def test_polled_snapshots_are_missed_after_three_of_their_intervals(desk):
    for minute in range(5, 35, 5):
        desk.gets(snapshot)
        assert desk.until(december(2, 10, minute)) == []
    assert desk.until(december(2, 11)) == [("firing", "02 10:40")]


def test_two_files_dropped_by_hand_are_not_a_poll(desk):
    desk.gets(snapshot)
    desk.until(december(2, 10, 5))
    desk.gets(snapshot)
    assert desk.until(december(2, 17)) == []


def test_the_monitors_own_absence_is_not_blamed_on_the_feed(desk):
    desk.gets()
    desk.until(december(2, 10, 1))
    desk.now = december(2, 12)
    assert desk.until(december(2, 12, 2)) == []


@pytest.mark.parametrize(
    ("mode", "make", "fires"),
    [("stream", snapshot, True), ("daily", calendar, False), ("off", calendar, False)],
)
def test_the_setting_overrides_what_came_last(sessions, mode, make, fires):
    desk = Desk(sessions, december(2), mode)
    desk.gets(make)
    assert bool(desk.until(december(2, 11))) == fires


def polled(desk, *minutes, day=2, **fields):
    for minute in minutes:
        desk.now = december(day) + dt.timedelta(minutes=minute)
        desk.gets(snapshot, **fields)


@pytest.mark.parametrize(
    ("minutes", "missed"),
    [
        ((0, 5, 10, 15), []),
        ((0, 5, 10, 15, 20), [("firing", "02 10:35")]),
        # The pace of ten minutes loses a tenth with each quicker poll.
        ((0, 10, 20, 30, 40, 41), [("firing", "02 11:08")]),
    ],
)
def test_five_chains_are_a_poll_whose_pace_quickens_slowly(desk, minutes, missed):
    polled(desk, *minutes)
    assert desk.until(december(2, 12)) == missed


@pytest.mark.parametrize(
    ("days", "missed"), [((5, 1), ["10:15"]), ((5, 4, 1), []), ((5, 5, 1), ["10:15"])]
)
def test_a_polls_pace_is_kept_overnight_only_after_a_day_of_five(desk, days, missed):
    for day, polls in enumerate(days, 2):
        polled(desk, *range(0, 5 * polls, 5), day=day)
    assert [at[3:] for _, at in desk.until(december(1 + len(days), 11))] == missed


@pytest.mark.parametrize(("minute", "live"), [(0, False), (1, True)])
def test_quotes_under_two_hours_old_on_arrival_are_live(sessions, minute, live):
    desk = Desk(sessions, december(2, 13))
    desk.watch.observe(calendar(at=december(2, 10, minute), received_at=december(2, 12)), 1)
    assert desk.watch.state.streaming is live


def test_a_fresh_stamp_on_old_quotes_is_silence_and_the_alert_is_named_after_them(desk):
    desk.gets()
    desk.until(december(2, 10, 1))
    desk.gets(quoted_at=december(2))
    assert desk.until(december(2, 10, 3)) == [("firing", "02 10:02")]
    assert desk.last.id == f"feed-2025-12-02-{december(2).timestamp():.0f}"
    assert desk.gets(at=december(1), simulated=True) == ["resolved"]


def test_a_daily_feed_is_down_two_minutes_after_its_first_refusal(desk):
    desk.gets(snapshot)
    for minute in (10, 11):
        desk.until(december(2, 10, minute))
        desk.gets(snapshot, refusal="No wings.")
    assert desk.until(december(2, 11)) == [("firing", "02 10:12")]
    assert desk.gets(snapshot, december(2)) == ["resolved"]


def test_a_replayed_poll_and_files_of_unknown_arrival_set_no_pace(desk):
    for minute in range(0, 30, 5):
        desk.watch.observe(snapshot(at=december(1, 10, minute)), to_ns(desk.now))
    assert desk.until(december(2, 12)) == []
