"""The curve stage's side of a close: it offers books to the rule, and keeps the day's best."""

import logging
import math

import msgspec

from premwatch.errors import InputError
from premwatch.history.closes import (
    Grade,
    can_stand_as_close,
    grade,
    judge,
    sound_periods,
    standing_close,
)
from premwatch.history.pricer import Pricer
from premwatch.records.calendar import Calendar
from premwatch.records.effects import PutClose
from premwatch.records.market import Market
from premwatch.records.times import from_ns
from premwatch.store.edits import read_edit
from premwatch.streams.context import Context

log = logging.getLogger(__name__)


class BestBook(msgspec.Struct):
    """The best closing book that the stream has had for a trade date."""

    market: Market
    grade: Grade
    withdrawn: int
    """How many of its quotes had no ask."""
    surface_due: bool
    """It is the stored close, and its surface has yet to be stored."""


def offer_close(
    context: Context,
    pricer: Pricer,
    market: Market,
    calendar: Calendar,
    best: BestBook | None,
    *,
    streamed: bool,
) -> tuple[BestBook | None, list[PutClose]]:
    """The book, if it beats `best` of the same day; and its close, if it beats the stored one too.

    Only a `streamed` tick can be revised. Two whole chains of one instant are rivals.
    """
    sessions, day = context.sessions, calendar.trade_date
    if not can_stand_as_close(calendar, sessions):
        return None, []
    again = best is not None and best.market.as_of_ns == market.as_of_ns
    revises = streamed and again
    doubted = best is not None and not streamed and (again or read_edit(context.store, day))
    if best and doubted and not is_stored_close(context, best.market):
        # That close was lost or removed, and our note of it stayed. What the store holds decides.
        best = None

    def beats_best(new: Grade) -> bool:
        return judge(new, best.grade if best else None, revises=revises).replaces

    # The long horizons are dear to price, and most ticks lose even with the best of them.
    if not beats_best(grade(calendar, None, sessions)._replace(reach=99, figures=(math.inf,))):
        return None, []
    new = grade(calendar, pricer.term(market), sessions)
    if not beats_best(new):
        return None, []
    book = BestBook(market, new, _withdrawn(calendar), surface_due=False)
    try:
        standing = standing_close(context.store, sessions, day, simulated=market.simulated)
    except InputError as error:
        log.warning("%s", error)
        return book, []
    own = revises and standing is not None and standing.as_of == calendar.as_of
    ruling = judge(new, standing.grade if standing else None, revises=own)
    if not ruling.replaces:
        return book, []
    when = f"{calendar.as_of:%Y-%m-%d %H:%M:%S}"
    log.info("The book of %s is stored as the close of %s. %s", when, day, ruling.reason)
    book.surface_due = True
    return book, pricer.as_closes(market, replace=True)


def is_stored_close(context: Context, market: Market) -> bool:
    """Nothing has replaced or removed it since."""
    day = context.sessions.trade_date(market.as_of_ns)
    try:
        standing = standing_close(context.store, context.sessions, day, simulated=market.simulated)
    except InputError:
        return False
    return standing is not None and standing.as_of == from_ns(market.as_of_ns)


def why_close_is_shown(calendar: Calendar, best: BestBook) -> str | None:
    """After the bell, why the day's close says more than this later calendar."""
    if calendar.refusal is not None:
        return "the later quotes cannot be priced"
    fewer = len(sound_periods(calendar)) < best.grade.periods
    if fewer and _withdrawn(calendar) > best.withdrawn:
        return "quotes have been withdrawn since"
    return None


def _withdrawn(calendar: Calendar) -> int:
    return calendar.dropped_quotes.get("zero_ask", 0)
