import re
import subprocess
import time
from contextlib import closing
from datetime import date

import msgspec
import pytest
from msgspec.structs import replace
from prometheus_client import REGISTRY
from prometheus_client.parser import text_string_to_metric_families

from premwatch.calendar.schedule import shipped_schedule
from premwatch.feeds.simulator import SimConfig, Simulator
from premwatch.processors.premia.pricing import price_calendar
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.effects import PutDocument
from premwatch.records.times import HOUR_NS, from_ns
from premwatch.settings import Settings
from premwatch.settings.pricing import PricingSettings
from premwatch.settings.streams import StreamSettings
from premwatch.sinks.metrics import exporter as metrics
from premwatch.sinks.metrics.exporter import HELP, Exporter
from premwatch.store.connect import open_store
from tests.support.data import ROOT
from tests.support.tools import require
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def calendar(sessions):
    simulator = Simulator(SimConfig(size="small"), sessions, shipped_schedule())
    chain = simulator.chain(simulator.config.start_ns + HOUR_NS)
    market = market_from_chain(chain, sessions, simulated=True)
    return price_calendar(market, sessions, shipped_schedule(), PricingSettings())


@pytest.fixture
def exporter(settings, store, sessions):
    with closing(Exporter(settings, store, sessions)) as opened:
        yield opened


def put(store, name, document):
    store.write([PutDocument(name, msgspec.json.encode(document))])


def values(exporter, name, **labels):
    return [
        sample.value
        for family in text_string_to_metric_families(exporter.render().decode())
        for sample in family.samples
        if sample.name == f"premwatch_{name}" and labels.items() <= sample.labels.items()
    ]


def test_periods_and_events_carry_the_calendars_numbers(exporter, store, calendar):
    put(store, "calendar", calendar)
    [period] = [period for period in calendar.periods if period.end == date(2024, 6, 12)]
    own = {"end": "2024-06-12", "events": "cpi, fomc", "measure": "svix", "simulated": "true"}
    assert values(exporter, "period_premium_basis_points", **own) == [period.svix_bp]
    assert values(exporter, "period_level", **own) == [2]
    assert values(exporter, "event_percentile", kind="cpi") == [period.percentile]
    assert values(exporter, "event_abnormal_basis_points", kind="fomc", measure="lvix") == [
        period.abnormal_lvix_bp
    ]


def test_what_is_left_of_today_has_no_level_rather_than_level_zero(exporter, store, calendar):
    put(store, "calendar", calendar)
    assert values(exporter, "period_premium_basis_points", end="2024-06-10")
    assert values(exporter, "period_level", end="2024-06-10") == []
    assert b"NaN" not in exporter.render()


def test_a_provisional_iep_is_named_so(exporter, store, calendar):
    put(store, "calendar", calendar)
    assert values(exporter, "period_premium_basis_points", measure="iep_provisional")
    assert not values(exporter, "period_premium_basis_points", measure="iep")


def test_an_expired_period_leaves_the_registry(exporter, store, calendar):
    put(store, "calendar", calendar)
    assert b"2024-06-12" in exporter.render()
    put(store, "calendar", replace(calendar, periods=calendar.periods[4:]))
    assert b"2024-06-12" not in exporter.render()


def test_one_worker_reports_the_market_and_hands_it_on(
    exporter, settings, store, sessions, calendar
):
    put(store, "calendar", calendar)
    with closing(Exporter(settings, store, sessions)) as other:
        assert [len(values(each, "calendar_info")) for each in (exporter, other)] == [1, 0]
        assert values(other, "redis_up") == [1]
        exporter.close()
        assert [len(values(each, "calendar_info")) for each in (exporter, other)] == [0, 1]


def test_the_lease_is_renewed_between_scrapes(settings, store, sessions):
    quick = settings.model_copy(update={"stream": StreamSettings(group_timeout_s=1)})
    with closing(Exporter(quick, store, sessions)):
        assert wait_for(lambda: store.client.get(store.key("lease:metrics")))


def test_users_text_and_twin_events_still_pass_promtool(exporter, store, calendar):
    period = calendar.periods[2]
    odd = replace(period.events[0], kind='a"b\\c\nd')
    put(store, "calendar", replace(calendar, periods=(replace(period, events=(odd, odd)),)))
    assert values(exporter, "event_level", kind=odd.kind) == [2]
    check = [require("promtool"), "check", "metrics"]
    done = subprocess.run(check, input=exporter.render(), capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("body", [b"{", b'{"version": 2, "as_of": null}'])
def test_an_unreadable_document_is_reported_and_spoils_no_other(exporter, store, calendar, body):
    put(store, "calendar", calendar)
    store.write([PutDocument("realized", body)])
    assert values(exporter, "document_unreadable", document="realized") == [1]
    assert values(exporter, "calendar_info") == [1]


def test_a_stream_that_stops_in_its_session_is_stale_at_any_hour(exporter, store, calendar):
    calendar = replace(calendar, snapshot=False)
    put(store, "calendar", replace(calendar, received_at=from_ns(time.time_ns())))
    assert values(exporter, "feed_stale") == [0]
    put(store, "calendar", replace(calendar, received_at=from_ns(time.time_ns() - HOUR_NS)))
    assert values(exporter, "feed_stale") == [1]
    assert values(exporter, "feed_age_seconds")[0] >= 3600


@pytest.mark.parametrize(
    ("feed", "sessions_on", "stale"), [("daily", 1, 0), ("daily", 2, 1), ("auto", 1, 1)]
)
def test_a_daily_feed_is_stale_only_once_it_has_missed_a_session(
    settings, store, sessions, calendar, monkeypatch, feed, sessions_on, stale
):
    closed = from_ns(sessions.close_ns(calendar.trade_date))
    saved = replace(calendar, as_of=closed, received_at=closed, snapshot=True, market_open=False)
    put(store, "calendar", saved)
    now_ns = sessions.open_ns(sessions.shift(calendar.trade_date, sessions_on)) + HOUR_NS
    monkeypatch.setattr(metrics.time, "time_ns", lambda: now_ns)
    settings = settings.model_copy(update={"alerts": Settings(alerts={"feed": feed}).alerts})
    with closing(Exporter(settings, store, sessions)) as exporter:
        assert values(exporter, "feed_stale") == [stale]


def test_an_intraday_file_that_came_at_night_is_not_stale_before_the_open(
    exporter, store, sessions, calendar, monkeypatch
):
    night_ns = sessions.close_ns(calendar.trade_date) + 4 * HOUR_NS
    put(store, "calendar", replace(calendar, received_at=from_ns(night_ns), snapshot=True))
    monkeypatch.setattr(metrics.time, "time_ns", lambda: night_ns + HOUR_NS)
    assert calendar.market_open and values(exporter, "feed_stale") == [0]


def test_a_feed_that_never_came_is_stale_once_the_market_has_opened(
    settings, store, sessions, monkeypatch
):
    opens_ns = sessions.open_ns(date(2024, 6, 10))
    monkeypatch.setattr(metrics.time, "time_ns", lambda: opens_ns - 9 * HOUR_NS)
    with closing(Exporter(settings, store, sessions)) as exporter:
        for now_ns, stale in ((opens_ns - HOUR_NS, 0), (opens_ns + HOUR_NS, 1)):
            monkeypatch.setattr(metrics.time, "time_ns", lambda now_ns=now_ns: now_ns)
            assert values(exporter, "feed_stale") == values(exporter, "market_open") == [stale]


def test_a_worker_without_redis_still_answers_and_recovers(redis_server, sessions):
    settings = Settings(redis=redis_server.url)
    with open_store(settings) as store, closing(Exporter(settings, store, sessions)) as exporter:
        redis_server.kill()
        assert values(exporter, "redis_up") == values(exporter, "market_exporter") == [0]
        redis_server.start()
        wait_for(lambda: values(exporter, "market_exporter") == [1])


def test_the_reference_lists_every_metric():
    page = (ROOT / "docs" / "metrics.md").read_text()
    own = {
        family.name.removeprefix("premwatch_") + "_total" * (family.type == "counter")
        for family in REGISTRY.collect()
        if family.name.startswith("premwatch_")
    }
    assert [name for name in {*HELP, *own} if not re.search(f"`{name}[`{{]", page)] == []
