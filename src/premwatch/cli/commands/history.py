"""`premwatch history`: the closing values that baselines and studies rest on."""

import sys
from collections.abc import Sequence
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from premwatch.cli.options import AsOfOption, ConfigOption, Format, FormatOption, RedisOption
from premwatch.errors import InputError

commands = typer.Typer(help="Import, list, remove, export and restore the stored daily history.")

_RULINGS_SHOWN = 5

ReplaceOption = Annotated[
    bool, typer.Option("--replace", help="Overwrite what is already stored for the same day.")
]


class DailySeries(StrEnum):
    vix1d = "vix1d"


def register(app: typer.Typer) -> None:
    app.add_typer(commands, name="history", no_args_is_help=True)


@commands.command("import")
def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders.")],
    as_of: AsOfOption = None,
    replace: ReplaceOption = False,
    surface: Annotated[
        bool, typer.Option(help="Also fit each chain's volatility surface, the slow part.")
    ] = True,
    series: Annotated[
        DailySeries | None, typer.Option(help="The files are this daily series of Cboe's.")
    ] = None,
    redis: RedisOption = None,
    config: ConfigOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Store past closes: option chains, daily variance and index closes, trades and bars."""
    from premwatch.calendar.sessions import Sessions
    from premwatch.cli.output import plain, print_json, warn
    from premwatch.cli.progress import progress_bar
    from premwatch.feeds.files.chains.reader import is_one_chain
    from premwatch.history.importer import Backfill
    from premwatch.settings import load_settings
    from premwatch.store.connect import open_store

    settings = load_settings(config, redis=redis)
    sessions = Sessions.from_settings(settings.pricing)
    if as_of is not None and not is_one_chain(paths, sessions, settings.files):
        raise InputError("--as-of dates one file. Import the files that need it one by one.")
    with open_store(settings) as store, progress_bar(logged=True) as show:
        job = Backfill(settings, sessions, store, as_of=as_of, replace=replace, surface=surface)
        results = job.run_vix1d(paths) if series else job.run(paths, show)
    for result in results:
        warn(*result.warnings)
        for ruling in result.rulings[-_RULINGS_SHOWN:]:
            print(plain(f"{result.file}: {ruling}"), file=sys.stderr)
        for reason in result.skipped:
            print(plain(f"Skipped {result.file}: {reason}"), file=sys.stderr)
    header = ("file", "content", "stored", "first", "last", "already_stored", "skipped")
    rows = [
        (
            str(result.file).encode(errors="replace").decode(),
            result.content,
            len(result.stored),
            min(result.stored, default=None),
            max(result.stored, default=None),
            result.already_stored,
            result.skipped,
        )
        for result in results
    ]
    stored, already = sum(row[2] for row in rows), sum(row[5] for row in rows)
    if output is Format.json:
        files = [dict(zip(header, row, strict=True)) for row in rows]
        print_json({"stored": stored, "already_stored": already, "files": files})
    else:
        brief = len if output is Format.table else " ".join
        _print(output, header, [(*row[:-1], brief(row[-1])) for row in rows])
    if not stored + already:
        raise InputError("Nothing was imported. The lines above say why.")
    troubled = sum(bool(result.skipped) for result in results)
    print(
        f"Days stored: {stored:,}. Already there: {already:,}. Files with skips: {troubled:,}.",
        file=sys.stderr,
    )


@commands.command("list")
def list_kinds(
    redis: RedisOption = None, config: ConfigOption = None, output: FormatOption = Format.table
) -> None:
    """Show how many days of each kind are stored, and how many are missing between them."""
    from premwatch.calendar.sessions import Sessions
    from premwatch.cli.output import print_json
    from premwatch.settings import load_settings
    from premwatch.store.archive import stored_kinds
    from premwatch.store.connect import has_store, open_store

    settings, rows = load_settings(config, redis=redis), []
    if has_store(settings):
        sessions = Sessions.from_settings(settings.pricing)
        with open_store(settings) as store:
            for kind, simulated in stored_kinds(store):
                days = store.close_dates(kind, simulated=simulated)
                gaps = len(set(sessions.between(days[0], days[-1])) - set(days))
                rows.append((kind, simulated, len(days), days[0], days[-1], gaps))
    header = ("kind", "simulated", "days", "first", "last", "missing_days")
    if output is Format.json:
        print_json({"kinds": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        _print(output, header, rows)
    if not rows:
        print("No history yet. Add some with `premwatch history import`.", file=sys.stderr)


@commands.command()
def remove(
    days: Annotated[
        list[str], typer.Argument(metavar="DATE...", help="Trade dates, or spans as FIRST..LAST.")
    ],
    kind: Annotated[
        list[str] | None,
        typer.Option(help="Only this kind of `history list`; `chain` is all that a chain gives."),
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="From the simulator's history, not the real one.")
    ] = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Delete stored days for good. `history export` makes a backup first."""
    from premwatch.cli.output import print_json
    from premwatch.history.closes import CHAIN_KINDS
    from premwatch.settings import load_settings
    from premwatch.store.archive import stored_kinds
    from premwatch.store.connect import open_store
    from premwatch.store.repairs import remove_closes
    from premwatch.text import did_you_mean

    spans = [_span(text) for text in days]
    with open_store(load_settings(config, redis=redis)) as store:
        stored = [name for name, is_simulated in stored_kinds(store) if is_simulated == simulated]
        asked = [n for name in kind or stored for n in (CHAIN_KINDS if name == "chain" else [name])]
        if unknown := set(asked) - {*stored, *CHAIN_KINDS}:
            hint = did_you_mean(min(unknown), ["chain", *stored])
            raise InputError(
                f"No {min(unknown)!r:.40} history is stored, so nothing was removed.{hint} "
                "`premwatch history list` shows the kinds."
            )
        removed = remove_closes(store, asked, spans, simulated=simulated)
    header = ("kind", "days", "first", "last")
    rows = [(name, len(gone), gone[0], gone[-1]) for name, gone in removed.items()]
    if output is Format.json:
        print_json({"removed": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        _print(output, header, rows)
    count = len({day for gone in removed.values() for day in gone})
    nothing = "" if count else " None of these is stored: see `premwatch history list`."
    print(f"Days removed: {count:,}.{nothing}", file=sys.stderr)


def _span(text: str) -> tuple[date, date]:
    first, dots, last = text.partition("..")
    try:
        span = date.fromisoformat(first), date.fromisoformat(last if dots else first)
    except ValueError as error:
        raise InputError(
            f"{text!r:.40} is no date. Write 2026-07-27, or a span as 2026-07-01..2026-07-27."
        ) from error
    if span[0] > span[1]:
        raise InputError(f"The span {text} runs backwards. Put the earlier date first.")
    return span


@commands.command()
def export(
    file: Annotated[
        Path | None, typer.Argument(help="Compressed if it ends in .gz; else standard output.")
    ] = None,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Save the closes, your events, silences and calendar sequence numbers to one file."""
    from premwatch.settings import load_settings
    from premwatch.store.archive import export_archive, stored_entries, write_archive
    from premwatch.store.connect import open_store

    with open_store(load_settings(config, redis=redis)) as store:
        if file is None or str(file) == "-":
            count = write_archive(store, sys.stdout.buffer)
        elif file.is_file() and file.stat().st_size and not any(stored_entries(store)):
            raise InputError(
                f"The store is empty, so {file} was left as it is. Check --redis and the prefix."
            )
        else:
            count = export_archive(store, file)
    print(f"Entries exported: {count:,}.", file=sys.stderr)


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `history export`.")],
    replace: ReplaceOption = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Load an export: all of it, or nothing if the file is damaged."""
    from premwatch.cli.output import print_json, warn
    from premwatch.settings import load_settings
    from premwatch.store.archive import load_archive, restore_entries
    from premwatch.store.connect import open_store
    from premwatch.store.edits import note_edits

    settings = load_settings(config, redis=redis)
    entries = load_archive(file, settings.index)
    with open_store(settings) as store:
        before = store.closes("calendar") if replace else {}
        counts = restore_entries(store, entries, replace=replace)
        note_edits(store, [day for day in before if store.close("calendar", day) != before[day]])
    header = ("name", "restored", "same", "kept")
    names = dict.fromkeys(name for name, _ in counts)
    rows = [(name, *(counts[name, outcome] for outcome in header[1:])) for name in names]
    if output is Format.json:
        print_json({"entries": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        _print(output, header, rows)
    if kept := [name for name in names if counts[name, "kept"]]:
        warn(f"Kept stored values that differ from the file's ({', '.join(kept)}); see --replace.")


def _print(output: Format, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    from premwatch.cli.output import print_csv, print_table

    def words(cell: object) -> str:
        return ("no", "yes")[cell] if isinstance(cell, bool) else "" if cell is None else str(cell)

    if output is Format.csv:
        print_csv(header, rows)
    elif rows:
        print_table([name.replace("_", " ") for name in header], (map(words, r) for r in rows))
