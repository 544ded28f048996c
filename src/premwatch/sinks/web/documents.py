"""The API's documents: what the store holds, with what a reader must know about its age."""

import hashlib
import time
from datetime import date, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

import msgspec
from msgspec.structs import replace

from premwatch.calendar.schedule import Schedule
from premwatch.calendar.sessions import Sessions
from premwatch.health.freshness import why_stale
from premwatch.health.rejections import rejects_warning
from premwatch.records.calendar import Calendar
from premwatch.records.stored import check_version
from premwatch.records.times import NEW_YORK, from_ns
from premwatch.settings import Settings
from premwatch.sinks.web.replies import Refusal
from premwatch.store.realized import stored_realized
from premwatch.store.state import Store

_NO_QUOTES = (
    "No quotes have been priced yet. Start the monitor with --feed, or publish quotes to Kafka."
)
WHY_EMPTY = {
    "calendar": _NO_QUOTES,
    "surface": "No surface has been fitted yet. The first follows the first priced quotes.",
    "realized": "No {fund} trades have arrived yet. Feed them, or import a file of bars.",
    "term": _NO_QUOTES,
    "iep": _NO_QUOTES,
    "alerts": "No calendar has been checked yet, so the alerts are unknown.",
}
NAMES = tuple(WHY_EMPTY)

# The surface is fitted once a minute, so it may trail the calendar by that much more.
_FIT_INTERVAL_S = 60


class _Day(msgspec.Struct):
    status: str = ""


class _Head(msgspec.Struct):
    """The fields that documents have in common."""

    as_of: datetime | None = None
    warnings: tuple[str, ...] = ()
    days: tuple[_Day, ...] = ()


class Documents:
    """Methods block on Redis, so the server calls them in a thread."""

    def __init__(self, settings: Settings, store: Store, sessions: Sessions) -> None:
        self._settings, self._store, self._sessions = settings, store, sessions
        self._schedule_cache: tuple[bytes | None, Schedule] | None = None
        self._realized_cache: tuple[int, bytes | None] | None = None

    def tags(self) -> dict[str, str]:
        tags = self._store.digests(NAMES)
        if "realized" not in tags and (body := self._imported_realized()):
            tags["realized"] = hashlib.sha256(body).hexdigest()[:16]
        return tags

    def latest(self, name: str) -> dict[str, object]:
        body = self._store.document(name)
        if body is None and name == "realized" and (imported := self._imported_realized()):
            return {**msgspec.json.decode(imported), "stale": False}
        if body is None:
            raise Refusal(404, "no_data", self._why_empty(name))
        head, calendar = msgspec.json.decode(body, type=_Head), self._calendar()
        stale = self._stale(calendar) if name == "calendar" else self._behind(name, head, calendar)
        fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
        warnings = self._warnings(stale, head.warnings, calendar)
        fields.setdefault("underlying", msgspec.Raw(msgspec.json.encode(self._settings.underlying)))
        return {**fields, "stale": stale is not None, "warnings": warnings}

    def feed_calendar(self) -> Calendar:
        """The calendar with its warnings. Before there is one, a subscriber gets the schedule."""
        now = from_ns(time.time_ns())
        calendar = self._calendar() or Calendar(
            underlying=self._settings.underlying,
            as_of=now,
            trade_date=now.date(),
            baseline="published",
            refusal=_NO_QUOTES,
        )
        warnings = self._warnings(self._stale(calendar), calendar.warnings, calendar)
        return replace(calendar, warnings=warnings)

    def status(self) -> dict[str, object]:
        now_ns, tags, calendar = time.time_ns(), self.tags(), self._calendar()
        token = self._settings.web.calendar_token
        feed = "calendar.ics" + (f"?token={quote(token.get_secret_value(), '')}" if token else "")
        stale = self._stale(calendar)
        kind, _, folder = (self._settings.feed or "").partition(":")
        index = self._settings.index
        return {
            "underlying": index.ticker,
            "index": {
                "title": index.title,
                "fund": index.fund,
                "afternoon_root": index.afternoon_root,
            },
            "now": from_ns(now_ns),
            "exchange_open": self._sessions.is_open(now_ns),
            "stale": stale is not None,
            "simulated": calendar is not None and calendar.simulated,
            "warnings": self._warnings(stale, (), calendar),
            "rejects": rejects_warning(self._store, now_ns),
            "documents": tags,
            "watched_folder": str(Path(folder).expanduser().absolute())
            if kind == "watch"
            else None,
            "missing": {name: self._why_empty(name) for name in NAMES if name not in tags},
            # The page's own token opens everything, so it is never offered for a subscription.
            "calendar_url": feed if token or self._settings.web.token is None else None,
        }

    def events(self, first: date | None, last: date | None) -> dict[str, object]:
        """By default, from the monitor's trade date to the end of the schedule."""
        if first is None:
            calendar = self._calendar()
            first = calendar.trade_date if calendar else from_ns(time.time_ns()).date()
            if last is not None and last < first:
                first = last - timedelta(days=self._settings.pricing.horizon_days)
        schedule = self._schedule()
        end = max(schedule.last_listed(), self._horizon(first))
        return {
            "events": [e for e in schedule.events if first <= e.date <= (last or end)],
            "warnings": schedule.coverage_warnings(first, last or self._horizon(first)),
        }

    def _why_empty(self, name: str) -> str:
        return WHY_EMPTY[name].format(fund=self._settings.index.fund)

    def _imported_realized(self) -> bytes | None:
        revision, cached = self._store.revision(), self._realized_cache
        if cached is None or cached[0] != revision:
            found = stored_realized(self._store)
            cached = self._realized_cache = revision, msgspec.json.encode(found) if found else None
        return cached[1]

    def _calendar(self) -> Calendar | None:
        calendar = self._store.read("calendar", Calendar)
        if calendar is not None:
            check_version("The stored calendar", calendar.version, 1)
        return calendar

    def _schedule(self) -> Schedule:
        changes, cached = self._store.document("schedule"), self._schedule_cache
        if cached is None or cached[0] != changes:
            cached = self._schedule_cache = (changes, self._store.schedule())
        return cached[1]

    def _horizon(self, day: date) -> date:
        return day + timedelta(days=self._settings.pricing.horizon_days)

    def _warnings(
        self, stale: str | None, own: tuple[str, ...], calendar: Calendar | None
    ) -> tuple[str, ...]:
        day = calendar.trade_date if calendar else from_ns(time.time_ns()).date()
        coverage = [
            warning
            for warning in self._schedule().coverage_warnings(day, self._horizon(day))
            # The document may say the same of its own horizon, with another date.
            if not any(said.split()[:4] == warning.split()[:4] for said in own)
        ]
        return (*([stale] if stale else []), *own, *coverage)

    def _stale(self, calendar: Calendar | None) -> str | None:
        if calendar is None:
            return None
        return why_stale(self._sessions, self._settings.stream.stale_s, time.time_ns(), calendar)

    def _behind(self, name: str, head: _Head, calendar: Calendar | None) -> str | None:
        """A document is as stale as the calendar, and also if it has stopped following it."""
        if calendar is None or head.as_of is None:
            return None
        limit = timedelta(seconds=self._settings.stream.stale_s + _FIT_INTERVAL_S)
        if name == "realized":
            # Trades have a feed of their own, and a finished day does not go stale.
            flowing = from_ns(time.time_ns()) - head.as_of <= limit
            if flowing or not head.days or head.days[-1].status != "in_progress":
                return None
        # The simulator's clock may run fast, while fits and trades keep to the wall clock's pace.
        if calendar.as_of - head.as_of > limit and not calendar.simulated:
            return (
                f"Stale: this dates from {head.as_of.astimezone(NEW_YORK):%Y-%m-%d %H:%M:%S} New "
                "York time, and the calendar has moved on since."
            )
        return self._stale(calendar)
