"""The words of a notification: a title and at most four lines, with the figures first."""

import datetime as dt
import math
from collections.abc import Iterable

from premwatch.calendar.coverage import kinds_in_words
from premwatch.calendar.schedule import by_weight
from premwatch.processors.alerts.tracks import Digest, Transition
from premwatch.processors.premia.words import WINGS, price_words, rank_words, record_words
from premwatch.records.alerts import FEED, TEST, Alert, Notification, Reading
from premwatch.records.calendar import HARMLESS_DELAY_S, Period
from premwatch.records.events import Event
from premwatch.records.outcomes import Outcome, ReturnSource
from premwatch.records.times import NEW_YORK
from premwatch.records.underlying import DEFAULT, Underlying, of_index
from premwatch.settings import Settings

CLOSING_NEWS = dt.timedelta(days=1)
_NAME_CHARS, _LINE_CHARS, _EVENTS_SHOWN, _WEEK = 80, 420, 3, 5
_MOSTLY = 0.5
_SOURCES = {
    "parity": "The close is read from the options that expired at it, to within a few points.",
    **dict.fromkeys(("spy", "fund"), "The move is {}'s, not the index's own."),
    "stated": "The move rests on a level that a chain's file stated, not on an official close.",
    "options": "The move rests on a level that option prices implied, not the index's own close.",
}
_HALF_DAY = "The market closes at 13:00 that day, and the normal allows for a half day."


def compose(transition: Transition, settings: Settings) -> Notification:
    alert, change = transition.alert, transition.change
    title, *lines = _words(transition, settings.index)
    lines = [line for line in lines if line.strip()]
    title = of_index(settings.underlying, title)
    lines[-1] += f" Index: {settings.underlying}."
    if alert.simulated:
        title, lines[0] = f"[Simulated] {title}", f"SIMULATED, not real quotes. {lines[0]}"
    # That an alert has ended is still worth saying after its event.
    outlives = change == "expired" or (change == "resolved" and alert.kind == FEED)
    return Notification(
        underlying=settings.underlying,
        id=transition.id,
        change=change,
        time=transition.time,
        kind=alert.kind,
        date=alert.date,
        end=alert.end,
        level=alert.level,
        simulated=alert.simulated,
        title=_one_line(title),
        text="\n".join(map(_one_line, lines)),
        link=_link(alert, settings),
        deliver_by=transition.until
        or (transition.time + CLOSING_NEWS if outlives else alert.expires),
        alert=alert,
        previous=transition.previous,
        outcome=transition.outcome,
    )


def message_body(notification: Notification, now: dt.datetime) -> str:
    """The text, whose last line gains the data's age at `now`, the link and the id.

    The age is added only as a message leaves, so that the stored notification depends on no clock.
    """
    reading, parts = notification.alert.reading, [notification.text]
    taken = reading.as_of if reading and not notification.outcome else notification.time
    if (age_s := (now - taken).total_seconds()) > HARMLESS_DELAY_S and not notification.simulated:
        parts.append(f"Sent {_age(age_s)} later.")
    return " ".join(filter(None, (*parts, notification.link, f"Ref: {notification.id}")))


def cut(text: str, limit: int) -> str:
    """Between words, so that no figure loses its last digits."""
    if len(text) <= limit:
        return text
    return f"{(text[: max(limit - 2, 0)].rsplit(None, 1) or [''])[0]}..."[:limit]


def _words(transition: Transition, index: Underlying) -> list[str]:
    alert, change, reading = transition.alert, transition.change, transition.alert.reading
    if alert.kind == TEST:
        return [
            "Test of premwatch's alerts",
            "This receiver works. Nothing has happened in the market.",
        ]
    if alert.kind == FEED:
        endings = {"resolved": "quotes are back", "expired": "still down at the close"}
        advice = (
            "" if change in endings else "Prices are unknown, not calm. Run `premwatch doctor`."
        )
        return [f"Feed: {endings.get(change, 'no usable quotes')}", alert.reason or "", advice]
    if transition.digest:
        return _digest(alert, transition.digest, index)
    what = f"{cut(alert.title, _NAME_CHARS)}, {_day(alert.date)}"
    if transition.outcome:
        return _outcome(what, transition, transition.outcome, index)
    if reading is None:
        lead = f"It could not be priced at the close before it. {alert.unknown}"
        return [f"Not priced: {what}", lead, "No earlier price is known.", _events(alert)]
    price, before = _price(reading), transition.told and transition.told.reading
    first = _meaning(alert, reading)
    if change in ("resolved", "expired"):
        title, first = f"{change.capitalize()}: {what}", alert.reason or ""
        if transition.late:
            first = f"This message is late: it ended on {_moment(alert.since)}. {first}"
        if not (before and reading.as_of == alert.since):
            return [title, first, _events(alert)]
        first += f" It costs {price}. {_since(alert, before)}"
    elif change == "eve" and alert.unknown:
        title = f"Not priced: {what}: last known {price}"
        first = f"It could not be priced at the close before it. {alert.unknown}"
    elif change == "repriced" and before:
        way = "up" if reading.abnormal_bp > before.abnormal_bp else "down"
        title = f"Repriced {way}: {what}: ±{before.straddle_pct:.2f}% to {price}"
        first += f" {_since(alert, before)} {_at_large(before, reading)}"
    else:
        title = f"{_lead(transition, reading)} {what}: {price}"
        first = f"{alert.reason or ''} {first} {'' if alert.unknown else _rank(reading)}"
    stale = (
        alert.unknown and change != "eve" and f"These figures are the last known. {alert.unknown}"
    )
    return [
        title,
        first,
        _events(alert),
        f"{stale or ''} {_caveats(reading, reading.delay_s)}",
        f"Quotes of {_moment(reading.as_of)} New York.",
    ]


def _lead(transition: Transition, reading: Reading) -> str:
    alert = transition.alert
    if transition.change == "eve":
        return "Priced for"
    if transition.change == "moved":
        return "Moved:" if alert.watched and transition.told else "Now:"
    if alert.level:
        return f"Now {alert.level}:" if transition.told else f"{alert.level.capitalize()}:"
    if reading.record_percentile is None:
        return "Election watch:"
    return "Dear:" if reading.record_percentile >= 50 else "Cheap:"


def _price(priced: Reading | Period) -> str:
    figures = priced.straddle_pct, priced.straddle_points, priced.event_multiple
    if words := price_words(*figures, priced.trading_days):
        return words
    return f"{priced.abnormal_bp:+.2f} bp" if isinstance(priced, Reading) else "no price"


def _meaning(alert: Alert, reading: Reading) -> str:
    days = "session" if reading.trading_days == 1 else f"{reading.trading_days} sessions"
    span = f"the {days} to the close of {_day(alert.end or alert.date)}"
    if reading.straddle_pct is None:
        extra = f"{reading.abnormal_bp / 100:+.4f}% of expected return"
        return f"No straddle can be given for {span}. Options price {extra} beyond the normal."
    words = f"Options price an index move of ±{reading.straddle_pct:.2f}% for {span}"
    if reading.event_multiple:
        # The multiple is one of variances, and a straddle goes with their root.
        normal_pct = reading.straddle_pct / math.sqrt(reading.event_multiple)
        words += f", against about ±{normal_pct:.2f}% normally"
        words += f" ({reading.event_multiple:.1f} times in variance)"
    if reading.listed_strike and reading.range_points:
        low, high = reading.range_points
        words += (
            f". The {reading.listed_strike:,g} straddle breaks even at {low:,.0f} and {high:,.0f}"
        )
    return f"{words}."


def _rank(reading: Reading) -> str:
    if reading.record_percentile is not None and reading.record_kind:
        return f"That is {record_words(reading.record_percentile, reading.record_kind)}."
    if reading.percentile is None or reading.percentile < 50:
        return ""
    return rank_words(reading.percentile, reading.baseline)


def _since(alert: Alert, before: Reading) -> str:
    assert alert.reading is not None
    words = f"On {_moment(before.as_of)} it was {_price(before)}."
    if out := [e for e in alert.events if before.as_of < e.time <= alert.reading.as_of]:
        words += f" Out since then: {_listed(e.title for e in out)}."
    return words


def _at_large(before: Reading, now: Reading) -> str:
    """A straddle is a normal one times the root of the multiple. Either can have moved it."""
    if not (
        before.straddle_pct and now.straddle_pct and before.event_multiple and now.event_multiple
    ):
        return ""
    own = math.log(now.event_multiple / before.event_multiple) / 2
    share = own / math.log(now.straddle_pct / before.straddle_pct)
    return "Most of that is a change in volatility at large." if share < _MOSTLY else ""


def _events(alert: Alert) -> str:
    if alert.event is None:
        return (
            f"No event that premwatch watches explains it, up to the close of {_day(alert.date)}."
        )
    others = (_event(e) for e in by_weight(alert.events) if e != alert.event)
    also = f" Also: {listed}." if (listed := _listed(others)) else ""
    guess = "The likeliest cause on the schedule is " * alert.named_only
    return (
        f"{guess}{cut(alert.event.title, _NAME_CHARS)}: {_moment(alert.event.time)} New York.{also}"
    )


def _caveats(priced: Reading | Period, delay_s: float | None = None) -> str:
    words = [WINGS.get(priced.wings, ""), _HALF_DAY * priced.half_day]
    if priced.unlisted_kinds:
        kinds = kinds_in_words(priced.unlisted_kinds)
        words.append(f"The schedule has run out for {kinds}, which may also fall then.")
    if delay_s and delay_s > HARMLESS_DELAY_S:
        words.append(f"DELAYED feed: the quotes were {_age(delay_s)} old on arrival.")
    if isinstance(priced, Reading) and priced.provisional:
        words.append("Its measure, the implied equity premium, is provisional.")
    return " ".join(words)


def _outcome(what: str, transition: Transition, made: Outcome, index: Underlying) -> list[str]:
    alert, result = transition.alert, made.straddle_result_pct or 0
    gain = f"{'made' if result > 0 else 'lost'} {abs(result):.2f}% of the index, before costs."
    if made.straddle_estimated:
        trade = f"By an estimate, a buyer of the straddle {gain}"
    else:
        bought = f"the {made.strike:,g} straddle at {made.paid_points:.2f} points"
        trade = f"With the index at {made.settlement:,.2f}, a buyer of {bought} {gain}"
    reading, late = alert.reading, "This message is late. " * transition.late
    start = f"{_day(alert.start.astimezone(NEW_YORK).date())} to " if alert.start else ""
    span = f" over {made.trading_days} sessions" * (made.trading_days > 1)
    return [
        f"Outcome: {what}: {made.return_pct:+z.2f}%{span} against ±{made.straddle_pct:.2f}% priced",
        trade,
        f"It was priced on {_moment(reading.as_of)} at {_price(reading)}." if reading else "",
        f"{_source(made.return_source, index)} {_caveats(reading) if reading else ''}",
        f"{late}From close to close, {start}{_day(alert.end or alert.date)}.",
    ]


def _source(source: ReturnSource | None, index: Underlying) -> str:
    return _SOURCES.get(source or "", "").format(index.fund)


def _last_session(digest: Digest, index: Underlying) -> str:
    day, move = _day(digest.last_bell.date()), digest.move
    if digest.last_event:
        day += f", {cut(digest.last_event.title, _NAME_CHARS)}"
    if move is None:
        return f"{day}: no outcome, as its close or the one before is missing."
    against = ". No price of that session alone is stored."
    if digest.priced_pct is not None:
        against = f" against ±{digest.priced_pct:.2f}% priced."
    # Rounded as in the API, so that the page shows the same last digit.
    percent = round(move.percent, 4)
    return f"{day}: the index moved {percent:+z.2f}%{against} {_source(move.source, index)}"


def _digest(alert: Alert, digest: Digest, index: Underlying) -> list[str]:
    calendar, title = digest.calendar, f"Morning digest, {_day(alert.date)}"
    events, last = by_weight(alert.events), _last_session(digest, index)
    due = f"Due: {_listed(_event(e) for e in events if e.time > alert.since) or 'nothing listed'}."
    if out := _listed(_event(e) for e in events if e.time <= alert.since):
        due += f" Already out: {out}."
    periods = [p for p in calendar.periods if p.end >= alert.date] if calendar else []
    if not (calendar and periods):
        return [
            f"{title}: no price",
            due,
            last,
            "The monitor is running, but has no usable quotes.",
        ]
    today, later = periods[0], periods[1:_WEEK]
    dear = [p for p in later if (p.level or p.end in digest.alerted) and p.straddle_pct]
    span = "" if today.end == alert.date else f" up to {_day(today.end)}"
    span += " for the rest of the session" * (today.status == "in_progress")
    days = (f"{_day(p.end)} ±{p.straddle_pct:.2f}%{_notes(p)}" for p in dear)
    through = _day(periods[:_WEEK][-1].end)
    if calendar.baseline == "borrowed":
        through += f", by a baseline borrowed from the {DEFAULT.title}"
    week = f"Later days that stand out as dear, up to {through}: {'; '.join(days) or 'none'}."
    if not dear and all(p.percentile is None for p in later):
        week = "No later day can be compared with a normal one."
    stale = "They are from before the last close. " * (calendar.as_of < digest.last_bell)
    return [
        f"{title}: {_price(today)}{span}",
        due,
        last,
        week,
        f"Quotes of {_moment(calendar.as_of)} New York. {stale}{_caveats(today, calendar.delay_s)}",
    ]


def _notes(period: Period) -> str:
    notes = [cut(event.title, _NAME_CHARS // 2) for event in by_weight(period.events)[:1]]
    notes += ["half day"] * period.half_day
    notes += [f"far strikes {period.wings}"] * (period.wings in WINGS)
    return f" ({', '.join(notes)})" if notes else ""


def _event(event: Event) -> str:
    return f"{cut(event.title, _NAME_CHARS // 2)} ({event.time.astimezone(NEW_YORK):%a %H:%M})"


def _listed(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _EVENTS_SHOWN} more" if len(every) > _EVENTS_SHOWN else ""
    return ", ".join(every[:_EVENTS_SHOWN]) + more


def _link(alert: Alert, settings: Settings) -> str | None:
    base = settings.public_url
    if base is None:
        if not settings.port:
            return None
        host = "localhost" if settings.host in ("0.0.0.0", "::") else settings.host
        base = f"http://{f'[{host}]' if ':' in host else host}:{settings.port}"
    return f"{base.rstrip('/')}/" + (f"#{alert.end}" if alert.end else "")


def _one_line(text: str) -> str:
    return cut(" ".join("".join(c if c.isprintable() else " " for c in text).split()), _LINE_CHARS)


def _day(day: dt.date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def _moment(time: dt.datetime) -> str:
    local = time.astimezone(NEW_YORK)
    return f"{_day(local.date())} {local:%H:%M}"


def _age(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds // 60:.0f} min"
