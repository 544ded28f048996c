"""`premwatch calendar`, and `straddles` for a chain that is too narrow for it."""

import sys
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from premwatch.cli.options import (
    AsOfOption,
    ChainFiles,
    ConfigOption,
    Format,
    FormatOption,
    RedisOption,
)


class CalendarFormat(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    ics = "ics"


def register(app: typer.Typer) -> None:
    app.command()(calendar)
    app.command()(straddles)


def calendar(
    file: ChainFiles = None,
    as_of: AsOfOption = None,
    output: Annotated[
        CalendarFormat, typer.Option("--format", help="How to print the data.")
    ] = CalendarFormat.table,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save the curve as a picture.")
    ] = None,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Show what the market charges for each coming day."""
    from premwatch.cli import sources
    from premwatch.cli.output import console, print_csv, print_json, warn
    from premwatch.errors import InputError, ServiceError
    from premwatch.settings import load_settings

    settings = load_settings(config, redis=redis)
    if file is None:
        sources.refuse_as_of(as_of)
        priced = sources.monitor_calendar(settings)
        if priced.refusal is not None:
            raise ServiceError(f"The monitor cannot price its quotes. {priced.refusal}")
    else:
        with sources.priced_file(settings, file, as_of) as (market, pricer):
            priced = pricer.calendar(market)
        if priced.refusal is not None:
            raise InputError(f"{market.source} cannot be priced. {priced.refusal}")

    from premwatch.cli.views import calendar as calendar_view

    if plot is not None:
        from premwatch.sinks.plot import plot_calendar

        plot_calendar(priced, plot)
    if output is CalendarFormat.json:
        print_json(priced)
    elif output is CalendarFormat.csv:
        print_csv(*calendar_view.csv_rows(priced))
    elif output is CalendarFormat.ics:
        from premwatch.sinks.ical.feed import render_ical
        from premwatch.store.connect import optional_store

        with nullcontext() if file else optional_store(settings, warn) as store:
            sys.stdout.write(render_ical(priced, store, settings).decode())
    else:
        console().print(calendar_view.render(priced))
    warn(*priced.warnings)


def straddles(
    files: Annotated[
        list[Path],
        typer.Argument(help="A chain file, or its calls and its puts. A few strikes do."),
    ],
    as_of: AsOfOption = None,
    output: FormatOption = Format.table,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Show each coming day's straddle, from the strikes near the money alone."""
    from premwatch.calendar.schedule import shipped_schedule
    from premwatch.calendar.sessions import Sessions
    from premwatch.cli.output import warn
    from premwatch.cli.sources import chain_in_files
    from premwatch.cli.views.calendar import print_straddles
    from premwatch.errors import InputError
    from premwatch.processors.premia.straddles import price_straddles
    from premwatch.settings import load_settings

    settings = load_settings(config, redis=redis)
    sessions, days = Sessions.from_settings(settings.pricing), settings.pricing.horizon_days
    with chain_in_files(settings, sessions, files, as_of) as (chain, store):
        priced = price_straddles(
            chain, sessions, store.schedule() if store else shipped_schedule(), days
        )
    if not priced.periods:
        raise InputError(
            f"{chain.source} has no {chain.underlying.afternoon_root} expiry within {days} days "
            "with quotes on both sides of its forward. Check the date (--as-of), and that it holds "
            "the strikes at the money."
        )
    print_straddles(priced, output)
    warn(*priced.warnings)
