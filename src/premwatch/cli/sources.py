"""Where a command gets its data: a chain file, or the running monitor."""

import importlib
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from msgspec.structs import replace

from premwatch.calendar.schedule import shipped_schedule
from premwatch.calendar.sessions import Sessions
from premwatch.cli.output import warn
from premwatch.cli.progress import progress_bar
from premwatch.errors import InputError, ServiceError
from premwatch.health.freshness import why_stale
from premwatch.records.calendar import Calendar
from premwatch.records.feed import Chain
from premwatch.records.market import Market
from premwatch.records.realized import Realized
from premwatch.records.underlying import Underlying
from premwatch.settings import Settings
from premwatch.store.connect import has_store, open_store, optional_store
from premwatch.store.realized import stored_realized
from premwatch.store.state import Store

if TYPE_CHECKING:
    from premwatch.history.pricer import Pricer

T = TypeVar("T")


@contextmanager
def chain_in_files(
    settings: Settings, sessions: Sessions, files: Sequence[Path], as_of: str | None
) -> Iterator[tuple[Chain, Store | None]]:
    """The chain, of whichever index it names, and that index's store."""
    from premwatch.feeds.files import read_any_chain
    from premwatch.feeds.files.index_level import IndexLevels

    with ExitStack() as stack:

        def opened(index: Underlying) -> tuple[Store | None, list[str]]:
            troubles: list[str] = []
            return stack.enter_context(optional_store(settings, troubles.append, index)), troubles

        @cache
        def store(index: Underlying) -> Store | None:
            found, troubles = usual.result() if index is settings.index else opened(index)
            warn(*troubles)
            return found

        levels = IndexLevels.on_demand(settings, lambda: nullcontext(store(settings.index)))
        with ThreadPoolExecutor(1) as meanwhile, progress_bar() as show:
            # Reading is mostly polars' work, which leaves Python free for what comes next.
            usual = meanwhile.submit(opened, settings.index)
            meanwhile.submit(importlib.import_module, "premwatch.history.pricer")
            meanwhile.submit(shipped_schedule)
            progress = partial(show, files[0].name)
            chain = read_any_chain(
                files,
                sessions,
                as_of=as_of,
                settings=settings.files,
                progress=progress,
                levels=levels,
            )
        yield chain, store(chain.underlying)


@contextmanager
def priced_file(
    settings: Settings, files: Sequence[Path], as_of: str | None
) -> Iterator[tuple[Market, "Pricer"]]:
    sessions = Sessions.from_settings(settings.pricing)
    with chain_in_files(settings, sessions, files, as_of) as (chain, store):
        from premwatch.history.pricer import Pricer
        from premwatch.processors.quotes.market import market_from_chain

        yield market_from_chain(chain, sessions), Pricer(settings, sessions, store)


def monitor_document(settings: Settings, name: str, kind: type[T]) -> T:
    document = None
    if has_store(settings):
        with open_store(settings) as store:
            document = store.read(name, kind)
            if document is None and kind is Realized:
                document = cast(T | None, stored_realized(store))
            if document is None and store.document("calendar") is not None:
                needs = (
                    f"{settings.index.fund} trades in its feed, or imported"
                    if name == "realized"
                    else "a chain it can price"
                )
                raise ServiceError(
                    f"The monitor has quotes but no {name} document yet, which needs {needs}. "
                    "Give a FILE, or try again later."
                )
    if document is None:
        raise ServiceError(
            f"No monitor has stored its {name} document here yet. Give a FILE, start one with "
            "`premwatch run --feed SPEC`, or name its Redis with --redis. The setting `underlying` "
            f"is {settings.underlying}."
        )
    return document


def refuse_as_of(as_of: str | None) -> None:
    if as_of is not None:
        raise InputError("--as-of dates a chain file. Give the FILE too, or leave it out.")


def monitor_calendar(settings: Settings) -> Calendar:
    """The monitor's calendar, with a warning if it is stale."""
    calendar = monitor_document(settings, "calendar", Calendar)
    stale = stale_now(settings, calendar)
    return replace(calendar, warnings=(stale, *calendar.warnings)) if stale else calendar


def stale_now(settings: Settings, calendar: Calendar) -> str | None:
    sessions = Sessions.from_settings(settings.pricing)
    return why_stale(sessions, settings.stream.stale_s, time.time_ns(), calendar)
