"""A worker's `/metrics`: its own counters and, from one worker only, the market.

Market series are built from Redis on every scrape, so what has left a document has left the
registry. The lease is renewed by a thread, not by scrapes: with scrapes further apart than the
lease is long, each worker in turn would take it and Prometheus would hold every series twice.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import copy
from datetime import time as clock
from importlib.metadata import version
from typing import Any

import msgspec
from prometheus_client import REGISTRY, Metric, disable_created_metrics, generate_latest

from premwatch.calendar.sessions import Sessions
from premwatch.errors import InputError
from premwatch.health import counters, troubles
from premwatch.health.freshness import missed_a_session, stale_reason, why_stale
from premwatch.records.alerts import Alerts
from premwatch.records.calendar import Calendar
from premwatch.records.iep import Iep
from premwatch.records.realized import Realized
from premwatch.records.surface import Surface
from premwatch.records.term import Term
from premwatch.records.times import SECOND_NS, from_ns, new_york_ns, to_ns
from premwatch.records.underlying import DEFAULT
from premwatch.settings import Settings
from premwatch.sinks.metrics import market
from premwatch.sinks.metrics.market import Sample
from premwatch.store.lease import Lease
from premwatch.store.outbox import channel_errors, outbox_depths
from premwatch.store.outcomes import OutcomeReader
from premwatch.store.server.errors import StoreError
from premwatch.store.state import Store

HELP = market.HELP | {
    "build_info": "The worker's version.",
    "redis_up": "1 if this worker can read Redis.",
    "market_exporter": "1 on the one worker that reports the market.",
    "market_open": "1 while the exchange is open, by the wall clock.",
    "feed_age_seconds": "Wall-clock time since the calendar's newest quote arrived.",
    "feed_stale": "1 if no quote has arrived for `stream.stale_s` while some were due.",
    "feed_delay_seconds": "How old the calendar's quotes were when they arrived.",
    "feed_delayed": "1 if that is over two minutes more than `stream.expected_delay_s`.",
    "document_unreadable": "1 if a stored document is damaged or of a newer format.",
    "outbox_depth": "Notifications that a channel has yet to deliver.",
    "delivery_failing": "1 if a channel's last attempt failed.",
    "schedule_end_timestamp_seconds": "The last known date of a kind of event.",
}
_LEASE = "metrics"
_DOCUMENTS: dict[str, tuple[Any, Callable[[Any], Iterator[Sample]]]] = {
    "calendar": (Calendar, market.calendar_samples),
    "alerts": (Alerts, market.alert_samples),
    "surface": (Surface, market.surface_samples),
    "realized": (Realized, market.realized_samples),
    "term": (Term, market.term_samples),
    "iep": (Iep, market.iep_samples),
}


class Exporter:
    def __init__(self, settings: Settings, store: Store, sessions: Sessions) -> None:
        self._settings, self._store, self._sessions = settings, store, sessions
        self._lease = Lease(store, _LEASE, settings.stream.group_timeout_s)
        self._records = {s: OutcomeReader(store, sessions, simulated=s) for s in (False, True)}
        self._reading = threading.Lock()
        self._version = version("premwatch")
        self._started_ns = time.time_ns()
        disable_created_metrics()  # type: ignore[no-untyped-call]
        # A counter that first appears at 1 hides that increase from Prometheus.
        for stream in ("quotes", "trades"):
            counters.FEED_GAPS.labels(stream)
        for channel, _, _ in settings.notify.receivers():
            counters.DELIVERIES.labels(channel)
            counters.DELIVERY_FAILURES.labels(channel)
        self._closed = threading.Event()
        self._renewer = threading.Thread(target=self._renew, name="metrics-lease", daemon=True)
        self._renewer.start()

    def render(self) -> bytes:
        """Answers while Redis is away too, and then says so."""
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        """The default index's series stay as they were released. Another's all name it."""
        for family in self._collect():
            if self._settings.index is not DEFAULT:
                named = {"underlying": self._settings.underlying}
                family = copy(family)
                family.samples = [s._replace(labels={**s.labels, **named}) for s in family.samples]
            yield family

    def _collect(self) -> Iterator[Metric]:
        yield from REGISTRY.collect()
        reports, samples = False, [Sample("redis_up", 0)]
        with troubles.retried("scrape", stops=False):
            held = self._hold()
            reports, samples = held, [Sample("redis_up", 1), *(self._shared() if held else ())]
        build = Sample("build_info", 1, {"version": self._version})
        yield from _families([build, Sample("market_exporter", reports), *samples])

    def close(self) -> None:
        self._closed.set()
        self._renewer.join()
        with suppress(StoreError):
            self._lease.release()

    def _hold(self) -> bool:
        return not self._closed.is_set() and self._lease.hold()

    def _renew(self) -> None:
        while not self._closed.wait(self._settings.stream.group_timeout_s / 4):
            with troubles.retried("metrics", stops=False):
                self._hold()

    def _shared(self) -> Iterator[Sample]:
        calendar = None
        for name, (kind, samples) in _DOCUMENTS.items():
            try:
                document = self._store.read(name, kind)
                readable = document is None or document.version == 1
            except msgspec.DecodeError:
                document, readable = None, False
            yield Sample("document_unreadable", not readable, {"document": name})
            if document is None or not readable or document.as_of is None:
                continue
            calendar = document if name == "calendar" else calendar
            as_of = document.as_of.timestamp()
            stamp = Sample("document_as_of_timestamp_seconds", as_of, {"document": name})
            simulated = {"simulated": str(document.simulated).lower()}
            more = self._today(document) if name == "calendar" else ()
            for sample in (stamp, *samples(document), *more):
                yield Sample(sample.name, sample.value, {**sample.labels, **simulated})
        yield from self._feed(calendar)
        yield from self._schedule()
        yield from self._outbox()

    def _today(self, calendar: Calendar) -> Iterable[Sample]:
        # `_schedule` reports a schedule that cannot be read.
        with self._reading, suppress(msgspec.DecodeError, InputError):
            return market.today_samples(self._records[calendar.simulated].today(calendar))
        return ()

    def _outbox(self) -> Iterator[Sample]:
        """An outbox that cannot be read must not take the market's series with it."""
        try:
            failing, depths = channel_errors(self._store), outbox_depths(self._store)
        except StoreError:
            yield Sample("document_unreadable", 1, {"document": "outbox"})
            return
        for channel, depth in depths.items():
            yield Sample("outbox_depth", depth, {"channel": channel})
            yield Sample("delivery_failing", channel in failing, {"channel": channel})

    def _feed(self, calendar: Calendar | None) -> Iterator[Sample]:
        """A feed that never came up has been silent since this worker started."""
        now_ns, received = time.time_ns(), calendar.received_at if calendar else None
        stale_s = self._settings.stream.stale_s
        if calendar is None or received is None:
            started = from_ns(self._started_ns)
            stale = stale_reason(self._sessions, stale_s, now_ns, received_at=started)
        elif self._settings.alerts.feed == "daily" and not missed_a_session(
            self._sessions, now_ns, calendar
        ):
            stale = None
        else:
            stale = why_stale(self._sessions, stale_s, now_ns, calendar)
        yield Sample("market_open", self._sessions.is_open(now_ns))
        yield Sample("feed_stale", stale is not None)
        yield Sample("feed_delay_seconds", calendar.delay_s if calendar else None)
        yield Sample("feed_delayed", calendar is not None and calendar.delayed)
        if received is not None:
            yield Sample("feed_age_seconds", max(0, now_ns - to_ns(received)) / SECOND_NS)

    def _schedule(self) -> Iterator[Sample]:
        try:
            last_dates = self._store.schedule().last_dates()
        except (msgspec.DecodeError, InputError):
            last_dates = None
        yield Sample("document_unreadable", last_dates is None, {"document": "schedule"})
        for kind, day in (last_dates or {}).items():
            end_s = new_york_ns(day, clock(0)) / SECOND_NS
            yield Sample("schedule_end_timestamp_seconds", end_s, {"kind": kind})


def _families(samples: Iterable[Sample]) -> Iterable[Metric]:
    """Two events of one kind on one day share their labels; the first stands."""
    families: dict[str, Metric] = {}
    seen = set()
    for name, value, labels in samples:
        texts = {label: str(text) for label, text in labels.items()}
        if value is None or (series := (name, *texts.items())) in seen:
            continue
        seen.add(series)
        if name not in families:
            families[name] = Metric(f"premwatch_{name}", HELP[name], "gauge")
        families[name].add_sample(f"premwatch_{name}", texts, float(value))
    return families.values()
