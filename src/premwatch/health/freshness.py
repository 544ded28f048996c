"""Whether the latest prices still describe the market."""

from datetime import datetime, timedelta

from msgspec.structs import replace

from premwatch.calendar.sessions import Sessions
from premwatch.records.calendar import HARMLESS_DELAY_S, Calendar
from premwatch.records.times import SECOND_NS, from_ns, to_ns
from premwatch.settings.streams import StreamSettings

# A wrong time zone is a delay of hours. Quotes older than this are a replay.
_REPLAY_S = 12 * 3600


def with_delay(calendar: Calendar, settings: StreamSettings) -> Calendar:
    """The calendar with its `delay_s`, and a warning if that is more than the user expects."""
    is_closing_file = calendar.snapshot and not calendar.market_open
    if calendar.received_at is None or calendar.simulated or is_closing_file:
        return calendar
    delay_s = round((calendar.received_at - calendar.as_of).total_seconds())
    if abs(delay_s) > _REPLAY_S:
        return calendar
    calendar = replace(calendar, delay_s=float(max(delay_s, 0)))
    if delay_s <= settings.expected_delay_s + HARMLESS_DELAY_S:
        return calendar
    warning = (
        f"Delayed: the quotes were {delay_s / 60:.0f} minutes old when they arrived, so a release "
        "shows that much later. Use a real-time feed, or set stream.expected_delay_s."
    )
    return replace(calendar, delayed=True, warnings=(warning, *calendar.warnings))


def stale_reason(
    sessions: Sessions,
    stale_s: float,
    now_ns: int,
    *,
    received_at: datetime | None,
    streaming_at: datetime | None = None,
) -> str | None:
    """Why data that last arrived at `received_at` is stale, or None if it is not.

    Only time in which the market is open counts. A simulated or replayed market keeps its own
    hours, so a stream that stopped at `streaming_at`, short of its close, is stale at any hour.
    """
    if received_at is None:
        return None
    limit_ns, received_ns = stale_s * SECOND_NS, to_ns(received_at)
    if now_ns - received_ns <= limit_ns:
        return None
    cut_short = (
        streaming_at is not None
        and sessions.close_ns(sessions.trade_date(to_ns(streaming_at))) - to_ns(streaming_at)
        > limit_ns
    )
    if not cut_short and _open_ns(sessions, received_ns, now_ns) <= limit_ns:
        return None
    return (
        f"Stale: nothing has arrived since {from_ns(received_ns):%Y-%m-%d %H:%M:%S} New York "
        "time. Check the feed with `premwatch doctor`."
    )


def why_stale(sessions: Sessions, stale_s: float, now_ns: int, calendar: Calendar) -> str | None:
    """`stale_reason` for a calendar. A file is no stream, whatever the time of its quotes."""
    streaming_at = None if calendar.snapshot else calendar.as_of
    return stale_reason(
        sessions, stale_s, now_ns, received_at=calendar.received_at, streaming_at=streaming_at
    )


def missed_a_session(sessions: Sessions, now_ns: int, calendar: Calendar) -> bool:
    """A feed of one chain a day is late only then."""
    return sessions.count(calendar.trade_date, sessions.trade_date(now_ns)) > 1


def _open_ns(sessions: Sessions, start_ns: int, end_ns: int) -> int:
    last = from_ns(end_ns).date()
    # Any fortnight holds more market time than a limit can sensibly be.
    first = max(from_ns(start_ns).date(), last - timedelta(days=14))
    return sum(
        max(0, min(end_ns, sessions.close_ns(day)) - max(start_ns, sessions.open_ns(day)))
        for day in sessions.between(first, last)
    )
