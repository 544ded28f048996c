"""The priced calendar as iCalendar (RFC 5545)."""

import datetime as dt
import re
import uuid
from collections.abc import Callable

import icalendar

from premwatch.processors.premia.words import WINGS, price_words, rank_words
from premwatch.records.calendar import Calendar
from premwatch.records.events import Event
from premwatch.records.times import NEW_YORK
from premwatch.records.underlying import DEFAULT, UNDERLYINGS, of_index
from premwatch.settings import Settings
from premwatch.sinks.ical.entries import calendar_notes, revise
from premwatch.store.ical_ledger import FeedEntry, FeedLedger, Price, revise_ledger
from premwatch.store.state import Store

_NAMESPACE = uuid.UUID("0b0c5f0e-6a35-4b0a-9d0c-5f3f1f8f7c21")
_SHOWN_PAST = dt.timedelta(days=30)
_EVENT_LENGTH = dt.timedelta(minutes=30)
_REFRESH = dt.timedelta(minutes=15)
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _Text(icalendar.vText):
    """icalendar's own escaping reads a backslash before N as a line break."""

    def to_ical(self) -> bytes:
        text = _CONTROLS.sub(" ", re.sub(r"\r\n?", "\n", self))
        return re.sub(r"([\\;,])", r"\\\1", text).replace("\n", "\\n").encode()


def render_ical(calendar: Calendar, store: Store | None, settings: Settings) -> bytes:
    """Without a store nothing is remembered: every SEQUENCE is 0, and DTSTAMP orders versions."""
    if store is not None:
        return render_feed(lambda: calendar, store, settings)
    events, until = _events(calendar, store), _horizon(calendar, settings)
    step_bp = settings.web.calendar_step_bp
    return _render(
        revise(FeedLedger(), calendar, events, until, step_bp, calendar.as_of), calendar, settings
    )


def render_feed(latest: Callable[[], Calendar], store: Store, settings: Settings) -> bytes:
    """Revises the stored entries by the `latest()` calendar, and renders them."""

    def revised(old: FeedLedger, calendar: Calendar) -> FeedLedger:
        now = dt.datetime.now(dt.UTC).replace(microsecond=0)
        events, until = _events(calendar, store), _horizon(calendar, settings)
        return revise(old, calendar, events, until, settings.web.calendar_step_bp, now)

    return _render(*revise_ledger(store, latest, revised), settings)


def _horizon(calendar: Calendar, settings: Settings) -> dt.datetime:
    last = calendar.trade_date + dt.timedelta(days=settings.pricing.horizon_days)
    unpriced = dt.datetime.combine(last, dt.time.max, NEW_YORK)
    return max((period.settles for period in calendar.periods), default=unpriced)


def _events(calendar: Calendar, store: Store | None) -> dict[str, Event]:
    """The stored schedule outranks the calendar's labels, which wait for the next quote."""
    events = {event.id: event for period in calendar.periods for event in period.events}
    events |= {watch.event.id: watch.event for watch in calendar.elections}
    if store is not None:
        events |= {event.id: event for event in store.schedule().events}
        for cancelled in store.schedule_changes().cancelled:
            events.pop(cancelled, None)
    return events


def _render(ledger: FeedLedger, calendar: Calendar, settings: Settings) -> bytes:
    name = "premwatch (simulated)" if calendar.simulated else "premwatch"
    what = f"What {UNDERLYINGS[calendar.underlying].title} options charge for each coming day."
    about = "\n".join([what, *calendar_notes(calendar)])
    feed = icalendar.Calendar()
    feed.add("prodid", "-//premwatch//event premia//EN")
    feed.add("version", "2.0")
    feed.add("x-wr-calname", _Text(of_index(calendar.underlying, name)))
    feed.add("x-wr-caldesc", _Text(about))
    feed.add("refresh-interval", icalendar.vDuration(_REFRESH), {"VALUE": "DURATION"})
    feed.add("x-published-ttl", icalendar.vDuration(_REFRESH))
    for key, entry in sorted(ledger.entries.items(), key=lambda item: (item[1].day, item[0])):
        if entry.day >= calendar.trade_date - _SHOWN_PAST:
            feed.add_component(_component(key, entry, calendar, settings))
    body: bytes = feed.to_ical()
    return body


def _component(
    key: str, entry: FeedEntry, calendar: Calendar, settings: Settings
) -> icalendar.Event:
    simulated, ticker = calendar.simulated, calendar.underlying
    key = key if ticker == DEFAULT.ticker else f"{ticker}:{key}"
    component = icalendar.Event()
    component.add("uid", f"{uuid.uuid5(_NAMESPACE, f'sim:{key}' if simulated else key)}@premwatch")
    component.add("sequence", entry.sequence)
    component.add("dtstamp", entry.revised.astimezone(dt.UTC))
    component.add("last-modified", entry.revised.astimezone(dt.UTC))
    if entry.event:
        component.add("dtstart", entry.event.time.astimezone(dt.UTC))
        component.add("dtend", entry.event.time.astimezone(dt.UTC) + _EVENT_LENGTH)
    else:
        component.add("dtstart", entry.day)
        component.add("dtend", entry.day + dt.timedelta(days=1))
    component.add("status", "CANCELLED" if entry.cancelled else "CONFIRMED")
    component.add("transp", "TRANSPARENT")
    component.add("summary", _Text("[Simulated] " * simulated + of_index(ticker, _summary(entry))))
    if lines := _lines(entry, simulated):
        component.add("description", _Text("\n".join(lines)))
    if settings.public_url:
        day = entry.price.end if entry.price else entry.day
        component.add("url", f"{settings.public_url.rstrip('/')}/#{day}")
    return component


def _summary(entry: FeedEntry) -> str:
    if entry.cancelled:
        return f"Cancelled: {entry.event.title}" if entry.event else "No longer flagged"
    title, price = entry.event.title if entry.event else "Unexplained premium", entry.price
    if price is None:
        return title
    figures = price.straddle_pct, price.straddle_points, price.event_multiple
    lead = price_words(*figures, price.trading_days) or f"{price.premium_bp:.2f} bp"
    details = []
    if price.abnormal_bp is not None:
        details.append(f"{price.abnormal_bp:+z.2f} {'bp' if price.fit == 'robust' else 'abnormal'}")
    details += [price.level] if price.level else []
    details += [f"wings {price.wings}"] if price.wings != "quoted" else []
    details += ["provisional"] if price.provisional else []
    return f"{title}: {lead}" + (f" ({', '.join(details)})" if details else "")


def _lines(entry: FeedEntry, simulated: bool) -> list[str]:
    """At most four: the price, its rank, any caveats, and when it was taken."""
    price = None if entry.cancelled else entry.price
    caveats = ["Simulated: these are not market prices."] * simulated
    if price:
        caveats += [WINGS[price.wings]] if price.wings in WINGS else []
        caveats += ["The IEP is provisional: SVIX rescaled."] * price.provisional
    caveats += entry.notes[:1]
    if len(entry.notes) > 1:
        caveats.append(f"The page has {len(entry.notes) - 1} more of such warnings.")
    if price is None:
        lines = ["" if entry.cancelled else "Not priced.", " ".join(caveats)]
    else:
        taken = f"Prices of {price.as_of.astimezone(NEW_YORK):%Y-%m-%d %H:%M} New York time."
        lines = [_cost(price), _rank(price), " ".join(caveats), taken]
    return [line for line in lines if line]


def _cost(price: Price) -> str:
    days = "the trading day" if price.trading_days == 1 else f"{price.trading_days} trading days"
    if price.straddle_pct is None:
        words = f"The {price.measure.upper()} premium is {price.premium_bp:.2f} bp"
    else:
        words = f"Options price an index move of ±{price.straddle_pct:.2f}%"
    words += f" for {days} to {price.end}"
    if price.events > 1:
        words += f", which {price.events} events share"
    if price.break_evens:
        words += "; the listed straddle breaks even at {:,.0f} and {:,.0f}".format(
            *price.break_evens
        )
    return f"{words}."


def _rank(price: Price) -> str:
    if price.percentile is None:
        return price.unranked and f"It is not ranked: {price.unranked.rstrip('.')}."
    return rank_words(price.percentile, price.baseline)
