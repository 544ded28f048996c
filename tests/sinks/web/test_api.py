import json
import socket
from datetime import date, timedelta

import msgspec
import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import shipped_schedule
from premwatch.errors import ServiceError
from premwatch.records.alerts import Alerts
from premwatch.records.calendar import CalendarPoint, PeriodPoint
from premwatch.records.effects import AddPoint, PutClose, PutDocument
from premwatch.records.events import ScheduleChanges
from premwatch.records.realized import Realized, RealizedDay
from premwatch.records.surface import Surface
from premwatch.records.times import to_ns
from premwatch.settings import Settings
from premwatch.store.connect import open_store
from tests.support.web import CPI, FOMC, MONDAY, at, cut_off, make_calendar, put, serving

DOCUMENTS = ("calendar", "surface", "realized", "term", "iep", "alerts")
TUESDAY = MONDAY + timedelta(1)


def store_close(store, calendar):
    body = msgspec.json.encode(calendar)
    store.write([PutClose("calendar", calendar.trade_date, body, calendar.simulated)])


def store_point(store, time, end, abnormal_bp, simulated=False):
    point = CalendarPoint(time, "svix", (PeriodPoint(end, 1 + abnormal_bp, abnormal_bp, 50),))
    store.write([AddPoint("calendar", to_ns(time), msgspec.json.encode(point), 0, simulated)])


def test_before_there_is_data_every_route_says_why(site):
    for name in DOCUMENTS:
        reply = site.get(f"/api/v1/{name}")
        assert (reply.status_code, reply.json()["error"]) == (404, "no_data")
        assert reply.json()["reason"] == site.get("/api/v1/status").json()["missing"][name]
    assert "points" in site.get("/api/v1/surface/points").json()["missing"]
    assert "closes" in site.get("/api/v1/daily/closes").json()["missing"]
    assert "X-WR-CALDESC" in (feed := site.get("/calendar.ics").text.replace("\r\n ", ""))
    assert "No quotes have been priced yet" in feed


def test_a_document_is_served_whole(site, store):
    calendar = make_calendar(simulated=True, warnings=("One expiry is left out.",))
    put(store, calendar=calendar)
    reply = site.get("/api/v1/calendar")
    assert reply.json() == json.loads(msgspec.json.encode(calendar)) | {"stale": False}
    assert reply.headers["Content-Encoding"] == "gzip"


def test_a_silent_feed_makes_every_output_stale(site, store):
    calendar = cut_off(make_calendar())
    surface = Surface(as_of=calendar.as_of, trade_date=MONDAY)
    put(store, calendar=calendar, surface=surface, alerts=Alerts(as_of=calendar.as_of))
    for name in ("calendar", "surface", "alerts", "status"):
        body = site.get(f"/api/v1/{name}").json()
        assert body["stale"] and body["warnings"][0].startswith("Stale: nothing has arrived")
    assert "Stale: nothing" in site.get("/calendar.ics").text.replace("\r\n ", "")


@pytest.mark.parametrize(("status", "stale"), [("in_progress", True), ("complete", False)])
def test_a_document_that_the_calendar_has_left_behind_is_stale(site, store, status, stale):
    day, noon = RealizedDay(trade_date=MONDAY, rv=1e-5, status=status), at(MONDAY, 12)
    put(store, calendar=make_calendar(), realized=Realized(as_of=noon, days=(day,)))
    put(store, surface=Surface(as_of=noon, trade_date=MONDAY))
    found = [site.get(f"/api/v1/{name}").json()["stale"] for name in DOCUMENTS[:3]]
    assert found == [False, True, stale]
    put(store, calendar=make_calendar(simulated=True))
    assert not site.get("/api/v1/surface").json()["stale"]


@pytest.mark.parametrize("own", [(), ("The event schedule ends before 2044-01-01.",)])
def test_a_schedule_that_ends_is_warned_of_once_in_every_output(site, store, own):
    calendar = make_calendar(today=date(2044, 2, 1), warnings=own)
    put(store, calendar=calendar, alerts=Alerts(), realized=Realized())
    for name in ("calendar", "alerts", "realized", "events", "status"):
        (warning,) = site.get(f"/api/v1/{name}").json()["warnings"]
        assert warning.startswith("The event schedule ends")
    assert "The event schedule ends" in site.get("/calendar.ics").text.replace("\r\n ", "")


def test_the_page_is_told_when_only_company_results_have_run_out(site, store):
    put(store, calendar=make_calendar(today=date(2027, 1, 4)))
    (warning,) = site.get("/api/v1/calendar").json()["warnings"]
    assert "company results only to 2026-12-09" in warning and "CPI" not in warning


def test_events_follow_the_stored_schedule_from_the_trade_date_on(site, store):
    put(store, calendar=make_calendar())
    assert site.get("/api/v1/events").json()["events"][0]["date"] == str(FOMC)
    day = f"/api/v1/events?from={CPI}&to={CPI}"
    (event,) = site.get(day).json()["events"]
    assert (event["kind"], event["time"]) == ("cpi", "2026-08-12T08:30:00-04:00")
    put(store, schedule=ScheduleChanges(cancelled=(event["id"],)))
    assert site.get(day).json()["events"] == []


def test_points_are_those_of_the_market_being_watched(site, store):
    for hour in (10, 11, 12):
        store_point(store, at(MONDAY, hour), FOMC, hour)
    store_point(store, at(MONDAY, 13), FOMC, 13, simulated=True)

    def hours(query=""):
        points = site.get(f"/api/v1/calendar/points?{query}").json()["points"]
        return [point["periods"][0]["abnormal_bp"] for point in points]

    assert hours() == hours(f"since={MONDAY}") == [10, 11, 12]
    assert hours(f"since={MONDAY}T11:00") == hours(f"since={MONDAY}T17:00+02:00") == [11, 12]
    put(store, calendar=make_calendar(simulated=True))
    assert (hours(), hours("simulated=false")) == ([13], [10, 11, 12])


def test_closes_page_backwards(site, store):
    days = [MONDAY + timedelta(count) for count in range(5)]
    for day in days:
        store_close(store, make_calendar(today=day))
    pages, last = [], days[-1]
    while last:
        body = site.get(f"/api/v1/calendar/closes?from={days[1]}&to={last}&limit=3").json()
        pages.append([close["close"]["trade_date"] for close in body["closes"]])
        last = body["earlier"]
    assert pages == [list(map(str, days[2:])), [str(days[1])]]


def test_a_close_stored_before_a_figure_was_added_gives_the_reason(site, store):
    close = msgspec.to_builtins(make_calendar())
    for period in close["periods"]:
        del period["chance_up_2"]
        period["missing"].pop("chance_up_2", None)
    store.write([PutClose("calendar", MONDAY, msgspec.json.encode(close), False)])
    (served,) = site.get("/api/v1/calendar/closes").json()["closes"]
    period = served["close"]["periods"][0]
    assert period["chance_up_2"] is None and "did not price it" in period["missing"]["chance_up_2"]


def test_a_track_joins_closes_and_minutes_beside_past_events_of_the_kind(site, store):
    june_fomc = date(2026, 6, 17)
    store_close(store, make_calendar({june_fomc: 0.3}, today=date(2026, 6, 12)))
    put(store, calendar=make_calendar({FOMC: 0.8}, today=TUESDAY))
    assert len(site.get(f"/api/v1/calendar/periods/{FOMC}").json()["steps"]) == 1
    store_close(store, make_calendar({FOMC: 0.6}))
    store_point(store, at(TUESDAY, 12, 45), FOMC, 0.7)

    track = site.get(f"/api/v1/calendar/periods/{FOMC}").json()
    steps = [(step["days_left"], step["abnormal_bp"]) for step in track["steps"]]
    assert steps == [(2, 0.6), (1.5, 0.7), (1, 0.8)]
    (past,) = track["past"]
    assert (past["event"]["date"], past["steps"][0]["days_left"]) == (str(june_fomc), 3)
    assert site.get("/api/v1/calendar/periods/2026-08-01").json()["error"] == "no_period"


def test_a_track_follows_its_event_through_a_move(site, store):
    later = date(2026, 8, 18)
    store_close(store, make_calendar({CPI: 0.5}))
    store_point(store, at(MONDAY, 12), later, 0.0)
    cpi = next(e for e in shipped_schedule().events if (e.kind, e.date) == ("cpi", CPI))
    changes = ScheduleChanges(events=(replace(cpi, date=later, time=at(later, 8, 30)),))
    schedule = shipped_schedule().with_changes(changes)
    put(store, calendar=make_calendar({later: 0.4}, today=TUESDAY, schedule=schedule))
    steps = site.get(f"/api/v1/calendar/periods/{later}").json()["steps"]
    assert [step["abnormal_bp"] for step in steps] == [0.5, 0.4]


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ("events?from=tomorrow", "`from`"),
        ("events?to=0001-01-01", "`to`"),
        ("events?from=2026-02-01&to=2026-01-01", "after"),
        ("events?form=2026-02-01", "from, to"),
        ("calendar/points?since=noon", "`since`"),
        ("calendar/points?simulated=maybe", "`simulated`"),
        ("calendar/closes?limit=0", "`limit`"),
        ("calendar/closes?limit=" + "9" * 5000, "`limit`"),
        ("calendar/periods/friday", "`end`"),
        ("stream?after=latest", "id"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_parameter_is_named(site, path, named):
    reply = site.get(f"/api/v1/{path}")
    assert (reply.status_code, named in reply.json()["reason"]) == (400, True)


def test_unknown_routes_and_methods_get_json(site):
    for path in ("/api/v1/schedule", "/static/nothing.js", "/static/%2e%2e/app.py"):
        assert site.get(path).json()["error"] == "not_found"
    reply = site.delete("/api/v1/calendar")
    assert (reply.status_code, reply.headers["Allow"]) == (405, "GET,HEAD")


@pytest.mark.parametrize(
    ("body", "said"), [(b"{", "cannot be read"), (make_calendar(version=2), "Upgrade")]
)
def test_a_document_that_cannot_be_read_is_explained(site, store, body, said):
    body = body if isinstance(body, bytes) else msgspec.json.encode(body)
    store.write([PutDocument("calendar", body)])
    reply = site.get("/api/v1/calendar")
    assert (reply.status_code, said in reply.json()["reason"]) == (500, True)


def test_an_unchanged_feed_is_not_sent_again(site, store):
    put(store, calendar=make_calendar())
    first = site.get("/calendar.ics")
    assert first.headers["Content-Type"] == "text/calendar; charset=utf-8"
    held = {"If-None-Match": first.headers["ETag"]}
    assert site.get("/calendar.ics", headers=held).status_code == 304
    put(store, calendar=make_calendar({FOMC: 3.0}))
    assert site.get("/calendar.ics", headers=held).status_code == 200


def test_readiness_gives_the_workers_reason(settings, store):
    reasons = [None, "no partitions yet"]
    with serving(settings, store, reasons.pop) as site:
        reply = site.get("/readyz")
        assert (reply.status_code, reply.json()["reason"]) == (503, "no partitions yet")
        assert site.get("/readyz").ok and site.get("/metrics").text == "premwatch_up 1\n"


def test_routes_answer_503_while_redis_is_away_and_recover(redis_server):
    settings = Settings(redis=redis_server.url, port=0)
    paths = [f"/api/v1/{name}" for name in (*DOCUMENTS, "events", "status", "stream", "iep/points")]
    with open_store(settings) as store, serving(settings, store) as site:
        put(store, calendar=make_calendar())
        redis_server.stop()
        for path in (*paths, "/calendar.ics", "/readyz"):
            reply = site.get(path)
            assert (reply.status_code, reply.json()["error"]) == (503, "redis_unavailable")
        assert site.get("/healthz").ok and site.get("/").ok
        redis_server.start()
        assert site.get("/api/v1/calendar").ok


def test_a_port_in_use_is_a_one_line_error(settings, store):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = settings.model_copy(update={"port": (port := holder.getsockname()[1])})
        message = f"^Port {port} on 127.0.0.1 is in use.*--port.$"
        with pytest.raises(ServiceError, match=message), serving(taken, store):
            pass
