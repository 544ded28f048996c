"""When each row of a chain table was quoted, and when its contract last traded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from premwatch.calendar.sessions import Sessions
from premwatch.feeds.files.chains.layout import Layout
from premwatch.feeds.files.chains.title import Stated
from premwatch.feeds.files.hours import inferred_warning, zone_by_hours
from premwatch.feeds.files.tables.reader import Table
from premwatch.feeds.files.tables.stamps import localize
from premwatch.feeds.files.tables.zones import EASTERN
from premwatch.records.arrays import Floats, Ints
from premwatch.records.times import DAY_NS, from_ns

_FEWEST_CONTRACTS = 10
_CONTRACT = ("expiry", "strike", "put", "morning", "other")


@dataclass(frozen=True, slots=True)
class Timing:
    """How a table's times are read."""

    layout: Layout
    zone: str | None = None
    """Where the trading hours told it."""
    guessed: bool = False
    """The times name no zone, and nothing else does."""


def find_timing(
    table: Table,
    first: pl.DataFrame,
    contracts: pl.DataFrame,
    layout: Layout,
    stated: Stated | None,
    sessions: Sessions,
) -> Timing:
    fields = dict(layout.fields)
    for name in {"time", "date"} & fields.keys() - layout.mapped:
        if _is_last_trade(table, first, contracts, fields[name], stated):
            fields.setdefault("traded", fields.pop(name))
    layout = replace(layout, fields=fields)
    column = fields.get("time") or fields.get("date")
    if column is None:
        return Timing(layout, guessed=stated is not None and not stated.zoned)
    stamps = table.stamps(first.head(200), column, strict=False)
    unzoned = (stamps["clock"] > 0).any() and not stamps["zoned"].any()
    if not unzoned or table.zone_of(column) or _is_cboe_json(layout):
        return Timing(layout)

    def snapshots() -> Iterator[tuple[Ints, Floats]]:
        for rows in table.batches([fields[name] for name in fields.keys() & {"time", "date"}]):
            rows = rows.drop(rows.columns[0]).unique().with_row_index(rows.columns[0])
            wall_ns = _quote_times(table, rows, layout, "UTC")["moment"].drop_nulls().to_numpy()
            yield wall_ns, np.ones(len(wall_ns))

    # The stamps of a single chain are each contract's last change, and show no trading hours.
    if _lists_once(contracts) and stamps["ns"].n_unique() > 1:
        return Timing(layout, guessed=True)
    if (zone := zone_by_hours(table.name, snapshots(), sessions, overnight=True)) == EASTERN:
        return Timing(layout, guessed=True)
    table.warnings.append(inferred_warning(table.name, zone))
    return Timing(layout, zone)


def row_times(
    table: Table, rows: pl.DataFrame, timing: Timing, stated: Stated | None
) -> pl.DataFrame:
    """The columns `time`, `bare` and `traded` of `rows.ROW`."""
    layout, part = timing.layout, pl.col
    frame = _quote_times(table, rows, layout, timing.zone, stated)
    zone = EASTERN if _is_cboe_json(layout) else timing.zone
    traded = _stamps(table, rows, layout.fields.get("traded"), zone)
    last_trade = pl.coalesce(_exact(), _midnight(part("day")), 0)
    # Where today's trades show a time of day alone, the dates are all of earlier days.
    if (traded["day"].is_null() & traded["clock"].is_not_null()).any():
        last_trade = pl.lit(0, pl.Int64)
    frame = frame.hstack(traded.with_columns(traded=last_trade).select("traded"))
    if frame["day"].is_null().all():
        bare = stated is not None and stated.bare
        time_ns = pl.lit(stated.time_ns if stated else 0, pl.Int64)
        return frame.with_columns(time=time_ns, bare=bare).select("time", "bare", "traded")
    return frame.select(
        time=pl.coalesce("moment", _midnight(part("day"))),
        bare=part("moment").is_null() & part("day").is_not_null(),
        traded="traded",
    )


def _quote_times(
    table: Table, rows: pl.DataFrame, layout: Layout, zone: str | None, stated: Stated | None = None
) -> pl.DataFrame:
    """Columns `day` and, where there is a time of day, `moment`."""
    fields, part = layout.fields, pl.col
    zone = "UTC" if _is_cboe_json(layout) else zone
    frame = pl.DataFrame({"ms": np.full(len(rows), np.nan)})
    if fields.get("ms_of_day") in rows.columns:
        frame = pl.DataFrame({"ms": table.numbers(rows, fields["ms_of_day"], strict=False)})
    for name in ("time", "date"):
        stamps = _stamps(table, rows, fields.get(name), zone)
        frame = frame.hstack(stamps.select(pl.all().name.prefix(f"{name} ")))
    day = pl.coalesce("date day", "time day")
    if stated and frame["time clock"].is_not_null().all():
        day = pl.coalesce(day, pl.lit(from_ns(stated.time_ns).date()))
    ms = pl.when(part("ms").is_between(1, 86_400_000)).then(part("ms")).cast(pl.Int64)
    clock = pl.coalesce(pl.when(part("time clock") > 0).then("time clock"), ms * 1_000_000)
    zone = zone or table.zone_of(fields.get("time", "")) or EASTERN
    if layout.sides[0].bid == "bid1545":
        clock, zone = pl.lit((15 * 60 + 45) * 60 * 10**9), EASTERN
    joined = localize(day.cast(pl.Int64) * DAY_NS + clock, zone)
    moment = pl.coalesce(_exact("time "), _exact("date "), joined)
    if fields.get("time") == "created":
        # When ThetaData wrote its end-of-day report, not when the quotes stood.
        moment = pl.lit(None, pl.Int64)
    return frame.with_columns(day=day, moment=moment).select("day", "moment")


def _is_last_trade(
    table: Table, rows: pl.DataFrame, contracts: pl.DataFrame, column: str, stated: Stated | None
) -> bool:
    """Whether a column headed like a quote's time holds each contract's last trade."""
    if not _lists_once(contracts):
        return False
    stamps = table.stamps(rows, column, strict=False).hstack(contracts.select(_CONTRACT))
    stamps = stamps.drop_nulls("expiry")
    days, timed = stamps["day"], stamps["clock"] > 0
    never_traded = days.is_null() & stamps["clock"].is_null()
    usual = pl.col("day").drop_nulls().mode().first().over("expiry")
    # A contract that is listed again under another day may be the start of the next chain.
    once = stamps.filter(pl.struct(_CONTRACT).is_unique())
    varied = once.select((pl.col("day") != usual).sum()).item() > max(len(once) / 20, 2)
    if varied and (stated is not None or not timed.any()):
        return True
    mixed = days.is_not_null().any() and (days.is_null() & timed).any()
    if mixed or (never_traded.sum() > 2 and varied):
        return True
    # A bare date under `Time` says less than a title of the same day that has the time.
    same_day = stated is not None and days.max() in (None, from_ns(stated.time_ns).date())
    return column == "time" and (same_day or never_traded.sum() > 2) and not timed.any()


def _lists_once(contracts: pl.DataFrame) -> bool:
    listed = contracts.drop_nulls("expiry").select(_CONTRACT)
    # Without roots, a third Friday's two series look alike.
    return len(listed) >= _FEWEST_CONTRACTS and listed.n_unique() > 0.7 * len(listed)


def _is_cboe_json(layout: Layout) -> bool:
    """It is stamped in UTC without saying so, and its trades in New York time."""
    return (layout.fields.get("time"), layout.fields.get("symbol")) == ("parenttimestamp", "option")


def _stamps(table: Table, rows: pl.DataFrame, column: str | None, zone: str | None) -> pl.DataFrame:
    if column is None:
        return pl.DataFrame(schema={"day": pl.Date, "clock": pl.Int64, "ns": pl.Int64}).clear(
            len(rows)
        )
    return table.stamps(rows, column, strict=False, zone=zone).drop("zoned")


def _exact(prefix: str = "") -> pl.Expr:
    # Spreadsheets and data frames turn a date into its midnight.
    return pl.when(pl.col(f"{prefix}clock") > 0).then(pl.col(f"{prefix}ns"))


def _midnight(day: pl.Expr) -> pl.Expr:
    return localize(day.cast(pl.Int64) * DAY_NS, EASTERN)
