"""The stored history as the API serves it: one-minute points, closes, and one period's track."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Lock

import msgspec

from premwatch.calendar.checks import known_kinds
from premwatch.calendar.schedule import MAJOR_KINDS
from premwatch.calendar.sessions import Sessions
from premwatch.errors import InputError
from premwatch.processors.premia.stored import read_close
from premwatch.records.calendar import Calendar, CalendarPoint, Measure, Period
from premwatch.records.events import Event
from premwatch.records.figures import figures_of
from premwatch.records.outcomes import Outcomes
from premwatch.records.times import from_ns, to_ns
from premwatch.records.today import Today
from premwatch.sinks.web.documents import WHY_EMPTY
from premwatch.sinks.web.replies import Refusal
from premwatch.store.closes import CloseReader
from premwatch.store.outcomes import OutcomeReader
from premwatch.store.state import Store

SERIES = ("calendar", "surface", "realized", "term", "iep")
CLOSES = (*SERIES, "daily", "vix1d")
_FIGURE_KEYS = [f'"{name}"'.encode() for name in figures_of(Period)]
_PAST_EVENTS = 12
_KIND_RANK = {"election": 0, "fomc": 1, "cpi": 2, "nfp": 3}


class Step(msgspec.Struct, frozen=True):
    time: dt.datetime
    days_left: float
    """Trading days to the period's end."""
    abnormal_bp: float
    event_bp: float | None = None
    """Null in a minute that an earlier release stored."""


class _Origin(msgspec.Struct):
    simulated: bool = False


@dataclass(frozen=True)
class _Index:
    """The closes by event id and by period end, each oldest first."""

    key: tuple[int, bool, Measure]
    events: dict[str, Event]
    steps: dict[str | dt.date, list[Step]]


class HistoryReader:
    """Methods block on Redis, so the server calls them in a thread."""

    def __init__(self, store: Store, sessions: Sessions) -> None:
        self._store, self._sessions = store, sessions
        self._index: _Index | None = None
        self._indexing = Lock()
        self._readers = {sim: CloseReader(store, sessions, simulated=sim) for sim in (False, True)}
        self._records = {s: OutcomeReader(store, sessions, simulated=s) for s in (False, True)}

    def points(self, name: str, since_ns: int, simulated: bool | None) -> dict[str, object]:
        simulated = self._simulated(name) if simulated is None else simulated
        points = self._store.points(name, simulated=simulated, since_ns=since_ns)
        return {
            "underlying": self._store.underlying.ticker,
            "simulated": simulated,
            "points": [msgspec.Raw(point) for point in points],
            "missing": {} if points else {"points": f"No {name} point is stored for that time."},
        }

    def closes(
        self,
        kind: str,
        first: dt.date | None,
        last: dt.date | None,
        limit: int,
        simulated: bool | None,
    ) -> dict[str, object]:
        """The newest `limit` closes in the range, oldest first."""
        simulated = self._simulated(kind) if simulated is None else simulated
        stored = self._store.close_dates(kind, simulated=simulated)
        days = [day for day in stored if (first or day) <= day <= (last or day)]
        bodies = {day: self._store.close(kind, day, simulated=simulated) for day in days[-limit:]}
        return {
            "underlying": self._store.underlying.ticker,
            "simulated": simulated,
            "closes": [
                {"trade_date": day, "close": self._as_served(kind, day, body)}
                for day, body in bodies.items()
                if body is not None
            ],
            "earlier": days[-limit - 1] if len(days) > limit else None,
            "missing": {} if days else {"closes": f"No {kind} close is stored for those dates."},
        }

    def outcomes(self, kinds: Sequence[str], simulated: bool | None) -> Outcomes:
        simulated = self._simulated("calendar") if simulated is None else simulated
        try:
            wanted = known_kinds(kinds, self._store.schedule()) if kinds else MAJOR_KINDS
        except InputError as error:
            raise Refusal(400, "bad_request", str(error)) from error
        with self._indexing:
            return self._records[simulated].read(wanted)

    def today(self) -> Today:
        calendar = self._latest()
        with self._indexing:
            return self._records[calendar.simulated].today(calendar)

    def track(self, end: dt.date) -> dict[str, object]:
        """A period's excess premium through time, beside past events of its main event's kind."""
        calendar = self._latest()
        period = next((period for period in calendar.periods if period.end == end), None)
        if period is None:
            raise Refusal(404, "no_period", f"No period of the calendar ends on {end}.")
        index, event = self._indexed(calendar), _main_event(period)
        # An event's closes follow it through a move. Points know only the period, so those
        # from before the event's last close at another date describe some other day.
        closes = index.steps.get(event.id if event else end, [])
        own = index.steps.get(end, [])
        since = [to_ns(step.time) + 1000 for step in closes if step not in own]
        steps = {step.time: step for step in closes}
        steps |= {s.time: s for s in self._minutes(calendar, period, max(since, default=0))}
        if (abnormal_bp := period.abnormal_bp(calendar.measure)) is not None:
            event_bp = period.excess_bp(calendar.measure, "robust")
            steps[calendar.as_of] = self._step(calendar.as_of, period, abnormal_bp, event_bp)
        past = [
            other
            for other in index.events.values()
            if event and other.kind == event.kind and other.id != event.id
            if other.time < calendar.as_of
        ]
        return {
            "underlying": calendar.underlying,
            "end": end,
            "measure": calendar.measure,
            "fit": calendar.fit,
            "simulated": calendar.simulated,
            "event": event,
            "steps": [steps[time] for time in sorted(steps) if time <= calendar.as_of],
            "past": [
                {"event": other, "steps": index.steps[other.id]}
                for other in sorted(past, key=lambda other: other.time)[-_PAST_EVENTS:]
            ],
        }

    def _latest(self) -> Calendar:
        calendar = self._store.read("calendar", Calendar)
        if calendar is None:
            raise Refusal(404, "no_data", WHY_EMPTY["calendar"])
        return calendar

    def _as_served(self, kind: str, day: dt.date, body: bytes) -> object:
        """As stored, but a calendar of an earlier release gains the figures that it lacks."""
        if kind != "calendar" or all(key in body for key in _FIGURE_KEYS):
            return msgspec.Raw(body)
        return read_close(day, body, self._sessions, self._store.schedule())

    def _simulated(self, name: str) -> bool:
        body = self._store.document(name) or self._store.document("calendar")
        return body is not None and msgspec.json.decode(body, type=_Origin).simulated

    def _minutes(self, calendar: Calendar, period: Period, since_ns: int) -> list[Step]:
        steps = []
        for body in self._store.points("calendar", simulated=calendar.simulated, since_ns=since_ns):
            point = msgspec.json.decode(body, type=CalendarPoint)
            if point.measure == calendar.measure:
                steps += [
                    self._step(point.time, period, seen.abnormal_bp, seen.event_bp)
                    for seen in point.periods
                    if seen.end == period.end and seen.abnormal_bp is not None
                ]
        return steps

    def _step(
        self, time: dt.datetime, period: Period, abnormal_bp: float, event_bp: float | None
    ) -> Step:
        time_ns, sessions = to_ns(time), self._sessions
        day = sessions.trade_date(time_ns)
        opens, closes = sessions.open_ns(day), sessions.close_ns(day)
        days_left = sessions.count(day, period.end) + max(0, closes - time_ns) / (closes - opens)
        return Step(from_ns(time_ns), round(days_left, 4), abnormal_bp, event_bp)

    def _indexed(self, calendar: Calendar) -> _Index:
        key = (self._store.revision(), calendar.simulated, calendar.measure)
        with self._indexing:
            if self._index is None or self._index.key != key:
                index = _Index(key, {}, {})
                for close in self._readers[calendar.simulated].read().in_order:
                    self._add(index, close, calendar.measure)
                self._index = index
            return self._index

    def _add(self, index: _Index, close: Calendar, measure: Measure) -> None:
        for period in close.periods:
            abnormal_bp = period.abnormal_bp(measure)
            if abnormal_bp is not None and period.status == "ok":
                step = self._step(
                    close.as_of, period, abnormal_bp, period.excess_bp(measure, "robust")
                )
                index.steps.setdefault(period.end, []).append(step)
                for event in period.events:
                    index.events[event.id] = event
                    index.steps.setdefault(event.id, []).append(step)


def _main_event(period: Period) -> Event | None:
    return min(
        period.events,
        key=lambda event: (event.kind != period.ranked_kind, _KIND_RANK.get(event.kind, 9)),
        default=None,
    )
