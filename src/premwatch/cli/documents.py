"""What `surface`, `term` and `iep` share: getting their document, and printing its tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from premwatch.cli.options import Format
from premwatch.cli.output import console, plain, print_csv, print_json, print_table, warn
from premwatch.cli.sources import monitor_document, priced_file, refuse_as_of, stale_now
from premwatch.errors import InputError
from premwatch.records.calendar import Calendar
from premwatch.records.events import Event
from premwatch.records.iep import Iep
from premwatch.records.market import Market
from premwatch.records.surface import Surface
from premwatch.records.term import Term
from premwatch.records.underlying import of_index
from premwatch.settings import Settings

if TYPE_CHECKING:
    from premwatch.history.pricer import Pricer

Document = TypeVar("Document", Surface, Term, Iep)
_LAGGING = timedelta(minutes=5)


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    """In CSV."""
    heading: str = ""
    """In a terminal; without one the column is for CSV alone."""
    number_format: str = ""


@dataclass(frozen=True, slots=True)
class Sheet:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    """Values by column name, and under `missing` the reasons for those that are None."""
    note: str = ""


def load_document(
    settings: Settings,
    file: Sequence[Path] | None,
    as_of: str | None,
    kind: type[Document],
    compute: Callable[[Market, "Pricer"], Document],
) -> Document:
    """Computed from `file`, or else read from the monitor."""
    if file is None:
        return from_monitor(settings, as_of, kind)
    with priced_file(settings, file, as_of) as (market, pricer):
        usable, listed = len(market.slices), len(market.slices) + len(market.unusable)
        if not listed:
            raise InputError(
                f"Every expiry in {market.source} has settled. Check its date, or --as-of."
            )
        if 4 * usable < listed:
            raise InputError(
                f"{market.source} has too few usable quotes: only {usable} of its {listed} "
                "expiries can be priced. Download it again, with all strikes, while the options "
                "are quoted."
            )
        return compute(market, pricer)


def show(document: Surface | Term, headline: str, sheets: Sequence[Sheet], output: Format) -> None:
    """JSON is the whole document, and CSV the first sheet."""
    if output is Format.json:
        print_json(document)
    elif output is Format.csv:
        names = [column.name for column in sheets[0].columns]
        rows = (
            [*(row[name] for name in names), " ".join(_reasons([row], names)), document.simulated]
            for row in sheets[0].rows
        )
        print_csv([*names, "missing", "simulated"], rows)
    else:
        label = "SIMULATED. " if document.simulated else ""
        as_of = f"{document.as_of:%Y-%m-%d %H:%M:%S %z}"
        source = of_index(document.underlying, document.source)
        console().print(plain(f"{label}{source}, as of {as_of}. {headline}".strip()))
        for sheet in sheets:
            _print_sheet(sheet)
    warn(*document.warnings, *document.missing.values())


def kinds(events: Iterable[Event]) -> str:
    return " ".join(dict.fromkeys(event.kind for event in events))


def from_monitor(settings: Settings, as_of: str | None, kind: type[Document]) -> Document:
    """The monitor's document, with a warning if it is stale."""
    refuse_as_of(as_of)
    name = kind.__name__.lower()
    document = monitor_document(settings, name, kind)
    calendar = monitor_document(settings, "calendar", Calendar)
    if stale := stale_now(settings, calendar):
        warn(stale)
    if calendar.refusal is not None and calendar.as_of > document.as_of:
        warn(f"This {name} is stale: the monitor cannot price later quotes. {calendar.refusal}")
    elif (lag := calendar.as_of - document.as_of) > _LAGGING:
        minutes = lag // timedelta(minutes=1)
        warn(f"This {name} is stale: {minutes} minutes behind the calendar. See the monitor's log.")
    return document


def _print_sheet(sheet: Sheet) -> None:
    out = console()
    out.print(f"\n{sheet.title}" + ("" if sheet.rows else ": none."), style="bold")
    if not sheet.rows:
        return
    columns = [column for column in sheet.columns if column.heading]
    print_table(
        [column.heading for column in columns],
        ([_cell(row[column.name], column) for column in columns] for row in sheet.rows),
        figures=[column.heading for column in columns if column.number_format],
    )
    for reason in _reasons(sheet.rows, [column.name for column in columns]):
        out.print(f"-  {plain(reason)}", style="dim")
    if sheet.note:
        out.print(plain(sheet.note), style="dim")


def _cell(value: object, column: Column) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # "z" keeps a value that rounds to zero from reading -0.00.
        return format(value, column.number_format.replace(".", "z."))
    return "-" if value is None else plain(format(value, column.number_format))


def _reasons(rows: Iterable[Mapping[str, Any]], names: Sequence[str]) -> list[str]:
    found = (row.get("missing", {}).get(name) for row in rows for name in names)
    return [reason for reason in dict.fromkeys(found) if reason]
