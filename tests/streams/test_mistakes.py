"""An operator's or a vendor's mistake ends as an undisturbed run does, by the steps that are named.

The quotes are those of the independent producer, on its made-up chain.
"""

import re
import shlex
import time
from datetime import date

import msgspec
import numpy as np
import pytest

from premwatch.cli.diagnosis import examine
from premwatch.records.effects import DropClose, PutClose
from premwatch.records.times import DAY_NS, MINUTE_NS, SECOND_NS, from_ns
from premwatch.sinks.web.documents import Documents
from premwatch.store.checkpoint import Checkpoint, Superseded
from premwatch.store.connect import open_store
from premwatch.store.repairs import remove_closes
from premwatch.streams.ingest.reset import reset_frames
from premwatch.streams.runtime.reject_report import RejectReport
from tests.support.cli import premwatch
from tests.support.desk import BOOKS, Desk, chain_of, quotes_of
from tests.support.producer import Move, Producer, at, listing, records
from tests.support.trades import noisy_day

TODAY, TOMORROW = date(2026, 7, 28), date(2026, 7, 29)


def whole(day, clock, move=None):
    return Producer(listing(real=False), at(day, clock)).whole(move)


def stamped_ahead(time_ns, count=5):
    contracts = listing(real=False)
    rows = np.flatnonzero(contracts.strike == 7400)[10:][:count]
    return records(contracts.symbol[rows], time_ns, contracts.bid[rows], contracts.ask[rows])


@pytest.fixture
def desk(settings, sessions, store, monkeypatch):
    monkeypatch.setenv("PREMWATCH_REDIS", settings.redis.get_secret_value())
    monkeypatch.setenv("PREMWATCH_PREFIX", settings.prefix)
    return Desk(settings, sessions, store)


@pytest.fixture
def calm(settings, sessions):
    """A second monitor, to which nothing happens."""
    settings = settings.model_copy(update={"prefix": f"calm{settings.prefix}"})
    with open_store(settings) as store:
        yield Desk(settings, sessions, store)


@pytest.fixture
def reported(settings, store):
    """What `doctor` and the page say of the rejects since the test began."""
    report = RejectReport(store)

    def said(sessions):
        report.report()
        page = Documents(settings, store, sessions).status()["rejects"]
        doctor = [
            each.detail for each in examine(settings, time.time_ns()) if each.check == "rejects"
        ]
        assert doctor == [page]
        return page

    return said


def told(desk):
    return [each["id"] for each in desk.notifications()]


def assert_alike(desk, calm):
    assert desk.shown.periods == calm.shown.periods and desk.shown.as_of == calm.shown.as_of
    assert desk.history() == calm.history() and desk.history()["calendar"]
    assert desk.standing() == calm.standing() != {}


@pytest.mark.parametrize("idle", [False, True])
def test_five_quotes_stamped_four_minutes_ahead_stop_nothing(desk, calm, caplog, idle):
    for each in (desk, calm):
        each.stream(whole(TODAY, "15:57:00"), idle=True)
    desk.stream(stamped_ahead(at(TODAY, "16:01:00")), idle=idle)
    for clock, vol in (("15:57:01", 0.01), ("15:57:02", 0.02), ("16:00:00", 0.03)):
        for each in (desk, calm):
            each.stream(whole(TODAY, clock, Move(vol=vol)), idle=True)
        assert desk.shown.periods == calm.shown.periods
        assert desk.history() == calm.history()
        desk.restart()
    assert_alike(desk, calm)
    assert "5 quotes from spx.quotes were stamped up to 2026-07-28 16:01:00" in caplog.text
    assert "premwatch reset" not in caplog.text
    assert desk.store.points("calendar") == calm.store.points("calendar")


@pytest.mark.parametrize("ahead_s", [0.2, 240])
def test_the_chain_after_an_idle_flush_is_priced(desk, ahead_s):
    start_ns = at(TODAY, "10:00")
    desk.stream(whole(TODAY, "10:00"), idle=True)
    desk.stream(stamped_ahead(start_ns + round(ahead_s * SECOND_NS), 1), idle=True)
    desk.feed(chain_of(whole(TODAY, "10:00:00.7", Move(extra_bp={date(2026, 8, 18): 2}))))
    assert (desk.shown.source, desk.shown.clock_set_back) == ("file", True)
    assert "day-2026-08-18-1" in desk.standing()


@pytest.mark.parametrize("by_stream", [False, True])
def test_a_chain_with_a_wrong_later_date_is_undone_by_the_named_steps(
    desk, calm, sessions, caplog, reported, by_stream
):
    def give(each, quotes):
        each.stream(quotes, idle=True) if by_stream else each.feed(chain_of(quotes))

    for each in (desk, calm):
        give(each, whole(TODAY, "10:00"))
    give(desk, whole(date(2026, 7, 31), "16:00", Move(extra_bp={date(2026, 8, 18): 2})))
    give(desk, whole(TODAY, "10:05"))
    assert desk.shown.trade_date == date(2026, 7, 31)

    steps = ["premwatch reset", "premwatch history remove 2026-07-31 --kind chain"]
    for message in (caplog.text, reported(sessions)):
        assert re.findall(r"`(.*?)`", message)[:2] == steps
    desk.run(reset_frames("1", time.time_ns(), BOOKS))
    desk.intake.start_afresh()
    assert desk.shown is None
    assert premwatch(*shlex.split(steps[1])[1:]).returncode == 0
    desk.timer()
    desk.restart()

    for clock in ("10:10", "16:00"):
        for each in (desk, calm):
            give(each, whole(TODAY, clock))
    assert_alike(desk, calm)
    assert set(told(calm)) <= set(told(desk))
    fired = [name for name in told(desk) if name.endswith("firing")]
    bogus = [name for name in fired if name not in told(calm)]
    assert len(fired) == len(set(fired)) and "day-2026-08-18-1-firing" in bogus
    assert all(name.startswith("day-") for name in bogus)
    assert {name.replace("firing", "resolved") for name in bogus} <= set(told(desk))


def test_a_writer_that_repeats_minutes_after_a_crash_is_not_taken_for_a_wrong_clock(desk, caplog):
    sent = []
    for clock in ("10:00", "10:05", "10:10"):
        sent += desk.intake.quotes(quotes_of(whole(TODAY, clock)), 0)[0]
    desk.run(sent + sent)
    assert len(desk.calendars) == 2 and "premwatch reset" not in caplog.text


def test_a_reset_of_a_healthy_monitor_tells_nobody_anything_again(desk, calm):
    for each in (desk, calm):
        each.feed(chain_of(whole(TODAY, "10:00")))
    for _ in range(2):
        desk.run(reset_frames("1", time.time_ns(), BOOKS))
        for each in (desk, calm):
            each.feed(chain_of(whole(TODAY, "16:00")))
    desk.run(reset_frames("1", time.time_ns(), BOOKS))
    assert_alike(desk, calm)
    assert told(desk) == told(calm)


def test_the_simulator_on_a_live_prefix_touches_nothing(desk, calm, sessions, reported):
    for each in (desk, calm):
        each.stream(whole(TODAY, "15:59"), idle=True)
    desk.feed(chain_of(whole(TOMORROW, "16:00", Move(vol=0.5))), simulated=True)
    desk.run(desk.writer("sim", simulated=True).trades(noisy_day(sessions), final=True))
    desk.restart()
    for each in (desk, calm):
        each.stream(whole(TODAY, "16:00")[::3], idle=True)
        each.stream(whole(TODAY, "16:00"), idle=True)
    assert_alike(desk, calm)
    assert told(desk) == told(calm) and desk.store.document("realized") is None
    assert re.search("most often as simulated.*prefix of its own", reported(sessions))
    refused = premwatch("run", "--feed", "sim", "--port", 0)
    assert refused.returncode == 2 and "prefix of its own" in refused.stderr


@pytest.mark.parametrize(
    ("days", "source"), [(-1, "old.csv"), (-1, "spy.trades"), (1, "later.csv")]
)
def test_trades_of_another_day_do_not_end_todays_variance(desk, calm, sessions, days, source):
    today, other = (noisy_day(sessions, sessions.shift(TODAY, n), 5000) for n in (0, days))
    for each in (desk, calm):
        each.trades = each.writer("spy.trades")
        each.run(each.trades.trades(today.take(slice(2500))))
    desk.run(desk.writer(source).trades(other, final=source != "spy.trades"))
    assert desk.store.close("realized", TODAY) is None
    for each in (desk, calm):
        each.run(each.trades.trades(today.take(slice(2500, None)), final=True))
    assert desk.store.close("realized", TODAY) == calm.store.close("realized", TODAY) is not None
    assert desk.store.close_dates("realized") == [TODAY, TOMORROW][: 1 + (days > 0)]


@pytest.mark.parametrize("kind", ["calendar", "iep"])
def test_an_unreadable_old_close_is_passed_over_and_doctor_says_how_to_remove_it(
    desk, calm, settings, kind
):
    def findings():
        return [
            each.detail for each in examine(settings, time.time_ns()) if each.check == "history"
        ]

    desk.store.write([PutClose(kind, date(2026, 7, 1), b'{"as_of": "2026-07-')])
    for each in (desk, calm):
        each.timer()
        each.feed(chain_of(whole(TODAY, "10:00")))
    assert desk.shown.periods == calm.shown.periods
    assert any("2026-07-01 cannot be read" in warning for warning in desk.shown.warnings)
    (step,) = re.findall(r"`premwatch (history remove .*?)`", *findings())
    assert premwatch(*step.split()).returncode == 0
    for each in (desk, calm):
        each.timer()
        each.feed(chain_of(whole(TODAY, "16:00")))
    assert_alike(desk, calm)
    assert told(desk) == told(calm) and findings() == []


def test_joining_after_the_bell_ends_with_the_whole_book_as_the_close(desk):
    producer, stored = Producer(listing(real=False), at(TODAY, "16:02")), set()
    ends_ns = producer.join_midway(12)
    while producer.now_ns <= ends_ns:
        desk.stream(producer.second(), idle=True)
        stored.add(desk.store.close("calendar", TODAY))
    close = msgspec.json.decode(desk.store.close("calendar", TODAY), type=type(desk.shown))
    assert None in stored and len(close.periods) == len(desk.shown.periods) == 20
    for kept, whole_book in zip(close.periods, desk.shown.periods, strict=True):
        assert kept.svix_bp == pytest.approx(whole_book.svix_bp, abs=0.03)


def test_the_close_stays_on_show_while_a_vendor_zeroes_its_quotes(desk):
    contracts = listing(real=False)
    desk.stream(whole(TODAY, "16:00"), idle=True)
    close, history, alerts = desk.shown, desk.history(), desk.standing()
    order = np.random.default_rng(0).permutation(len(contracts))
    for second, rows in enumerate(np.array_split(order, 6)):
        desk.stream(records(contracts.symbol[rows], at(TODAY, f"16:15:0{second}"), 0, 0), idle=True)
        desk.restart()
        desk.timer()
    assert (desk.shown.as_of, desk.shown.periods) == (close.as_of, close.periods)
    assert desk.shown.warnings[0].startswith("This is the close")
    assert (desk.history(), desk.standing()) == (history, alerts)
    desk.stream(whole(TOMORROW, "09:31"), idle=True)
    assert desk.shown.trade_date == TOMORROW and "This is the close" not in str(desk.shown.warnings)


@pytest.mark.parametrize(
    ("late_ns", "expected_s", "delay_s", "warned"),
    [
        (SECOND_NS, 0, 1, False),
        (15 * MINUTE_NS, 0, 900, True),
        (15 * MINUTE_NS, 900, 900, False),
        (30 * MINUTE_NS, 900, 1800, True),
        (3 * DAY_NS, 0, None, False),
    ],
)
def test_a_delayed_feed_says_so(settings, sessions, store, late_ns, expected_s, delay_s, warned):
    stream = settings.stream.model_copy(update={"expected_delay_s": expected_s})
    desk = Desk(settings.model_copy(update={"stream": stream}), sessions, store)
    desk.stream(whole(TODAY, "10:00"), idle=True, received_ns=at(TODAY, "10:00") + late_ns)
    assert (desk.shown.delay_s, desk.shown.delayed) == (delay_s, warned)
    assert any(warning.startswith("Delayed") for warning in desk.shown.warnings) is warned
    texts = [each["text"] for each in desk.notifications()]
    assert texts and all(("DELAYED feed" in text) is ((delay_s or 0) > 120) for text in texts)


def test_a_worker_that_has_lost_the_curve_stores_no_missed_close(desk):
    desk.stream(whole(TODAY, "15:58"), idle=True)
    Checkpoint(desk.store, "curve:0").claim()
    with pytest.raises(Superseded):
        desk.feed(chain_of(whole(TOMORROW, "09:31")))
    assert desk.store.close_dates("calendar") == []


def test_no_curve_is_sent_on_a_history_that_redis_has_rolled_back(desk):
    desk.stream(whole(TODAY, "16:00"), idle=True)
    desk.store.write([DropClose("calendar", TODAY)])
    Checkpoint(desk.store, "curve:0").claim()
    with pytest.raises(Superseded):
        desk.stream(whole(TOMORROW, "09:31"), idle=True)
    desk.restart(save=False)
    desk.run()
    assert str(TOMORROW) not in {calendar["trade_date"] for calendar in desk.calendars}


def test_a_close_that_the_store_has_lost_comes_back_when_its_file_is_read_again(desk):
    desk.feed(chain_of(whole(TODAY, "16:00")))
    desk.store.write([DropClose(kind, TODAY) for kind in ("calendar", "term", "iep")])
    desk.restart()
    desk.feed(chain_of(whole(TODAY, "16:00")))
    assert desk.store.close_dates("calendar") == desk.store.close_dates("iep") == [TODAY]


@pytest.mark.parametrize("clock", ["16:00", "16:20"])
def test_a_removed_close_does_not_keep_a_lesser_chain_out(desk, clock):
    desk.feed(chain_of(whole(TODAY, "16:00")))
    remove_closes(desk.store, ("calendar", "term", "iep"), [(TODAY, TODAY)], simulated=False)
    desk.feed(chain_of([each for each in whole(TODAY, clock) if b"SPXW26081" not in each]))
    assert desk.store.close_dates("calendar") == [TODAY]


def test_a_closing_surface_is_stored_by_the_owner_and_outlives_a_restart(desk):
    desk.feed(chain_of(whole(TODAY, "16:00")))
    desk.stream(whole(TODAY, "16:01"), idle=True)
    (lost,) = (job for job in desk.surface_jobs if job.is_close)
    desk.surface_jobs.clear()
    desk.restart()
    (again,) = (job for job in desk.surface_jobs if job.is_close)
    assert from_ns(again.market.as_of_ns).minute == 0
    desk.fit(lost)
    assert desk.store.close_dates("surface") == [] and desk.store.document("surface") is None
    desk.fit(again)
    assert desk.store.close_dates("surface") == [TODAY]
