"""Columns of dates and timestamps."""

from collections.abc import Callable
from datetime import date

import polars as pl

from premwatch.feeds.files.tables.spellings import SERIAL_EPOCH, zone_offset_s
from premwatch.feeds.files.tables.zones import EASTERN, LIKELY, zone_named
from premwatch.records.times import DAY_NS, HOUR_NS, SECOND_NS

_CLOCK = (
    r"(?i)^(?:(?<day>.*?)(?:T|,? at |[ ,@_]+))?"
    r"(?<h>[0-9]{1,2}):(?<m>[0-9]{2})(?::(?<s>[0-9]{2})(?:[.,:](?<f>[0-9]{1,9})[0-9]*)?)?"
    r"\s*(?:(?<half>[ap])\.? ?m\b\.?)?\s*(?<zone>.*)$"
)
# Midnight in UTC and from New York to Los Angeles, in hours of UTC.
_MIDNIGHTS = (0, 4, 5, 6, 7, 8)
# Midnight in these is no time at which a US market opens, closes or settles.
_CLEAR_MIDNIGHTS = ("Europe/London", "Europe/Berlin", "Asia/Kolkata")
_SERIAL_DAYS = (date(1970, 1, 1) - SERIAL_EPOCH).days


def split_stamps(
    cells: pl.Series, read_day: Callable[[str], date | None], zone: str, *, days: bool = False
) -> pl.DataFrame:
    """For each cell: `day` as written, `clock` (ns since midnight) and the instant `ns`.

    A date alone has no clock, a time alone no day, and an unreadable cell neither. `zoned` says
    that the cell fixes its instant without `zone`. An epoch at midnight is a date if all are, or
    if the column is known to hold `days`; any other epoch is written as New York shows it.
    """
    frame = pl.DataFrame({"text": cells.drop_nulls().unique()})
    text, part = pl.col("text"), pl.col
    number = part("number")
    is_epoch = number.is_between(1e8, 4e18) & ~text.str.contains(r"^(19|20)[0-9]{12}$")
    # A spreadsheet saves a long number as 1.7725E+12, which is hours off.
    rounded = text.str.contains(r"^[0-9][.,][0-9]{1,5}E\+[0-9]+$") & (number % 60 != 0)
    is_serial = number.is_between(1e4, 99_999) & (number != number.floor())
    compact = r"^((?:19|20)[0-9]{6})[T_ ]?([0-9]{2})([0-9]{2})([0-9]{2})(Z?)$"
    spelled = text.str.replace(compact, "${1} ${2}:${3}:${4}${5}")
    # Unnesting inside the expression would run the pattern once for each of its groups.
    frame = frame.with_columns(
        number=text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False),
        groups=spelled.str.extract_groups(_CLOCK),
    ).unnest("groups")
    hour, minute, second = (part(name).cast(pl.Int64) for name in "hms")
    half = part("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    fraction = part("f").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    clock = ((hour * 60 + minute) * 60 + second.fill_null(0)) * SECOND_NS + fraction
    serial_ms = ((number - _SERIAL_DAYS) * 86_400_000).round().cast(pl.Int64, strict=False)
    frame = frame.select(
        text,
        day=pl.when(part("h").is_null() & ~(is_epoch | is_serial).fill_null(False))
        .then(text)
        .otherwise(part("day")),
        clock=clock,
        zone=part("zone").str.to_lowercase().fill_null(""),
        wrong=((hour > 23) | (minute > 59) | (second > 60) | rounded).fill_null(False),
        epoch=pl.when(is_epoch).then(_epoch_ns(text, number)),
        serial=pl.when(is_serial).then(serial_ms * 1_000_000),
    )
    dates = {cell: read_day(cell) for cell in frame["day"].drop_nulls().unique()}
    offsets = {name: zone_offset_s(name) for name in frame["zone"].unique()}
    day = part("day").replace_strict(dates, default=None, return_dtype=pl.Date)
    offset = part("zone").replace_strict(offsets, default=None, return_dtype=pl.Int64)
    places = {name: zone_named(name) for name, known in offsets.items() if known is None}
    unknown = part("zone").is_in([name for name, place in places.items() if name and not place])
    frame = frame.filter(~part("wrong") & ~unknown & (part("day").is_null() | day.is_not_null()))
    epoch = part("epoch")
    at_midnight = (epoch % DAY_NS).is_in([hour * HOUR_NS for hour in _MIDNIGHTS])
    own_wall = _wall(epoch, zone)
    is_day = at_midnight | (own_wall % DAY_NS == 0)
    is_day = (is_day if days else is_day & is_day.all()).fill_null(False)
    frame = frame.with_columns(
        is_day=is_day,
        epoch=pl.when(~is_day).then(epoch),
        serial=pl.when(~is_day)
        .then("serial")
        .when(own_wall % DAY_NS == 0)
        .then(own_wall)
        .otherwise(epoch),
    )
    written = pl.coalesce(_wall(epoch, EASTERN), "serial")
    frame = frame.with_columns(
        day=pl.coalesce(day, (written // DAY_NS).cast(pl.Int32).cast(pl.Date)),
        clock=pl.when(~part("is_day")).then(pl.coalesce("clock", written % DAY_NS)),
    )
    naive = part("day").cast(pl.Int64) * DAY_NS + part("clock").fill_null(0)
    placed = (
        pl.when(part("zone") == name).then(localize(naive, place))
        for name, place in places.items()
        if place
    )
    ns = pl.coalesce("epoch", naive - offset * SECOND_NS, *placed, localize(naive, zone))
    zoned = epoch.is_not_null() | (part("zone") != "")
    in_utc = (epoch.is_not_null() | (offset == 0)).fill_null(False) & part("clock").is_not_null()
    frame = frame.select("text", "day", "clock", ns=ns, zoned=zoned, in_utc=in_utc)
    frame = (_eastern_dates(frame) if days else frame).drop("in_utc")
    return cells.to_frame("text").join(frame, "text", "left", maintain_order="left").drop("text")


def _eastern_dates(frame: pl.DataFrame) -> pl.DataFrame:
    """East of Greenwich a date's midnight, turned into UTC, falls on the day before.

    Moscow's midnight is also New York's close, so there the weekends must tell.
    """
    instants = frame.filter("in_utc")
    if instants.is_empty() or (instants["ns"] % (HOUR_NS // 2) != 0).any():
        return frame
    for zone in LIKELY:
        wall = _wall(pl.col("ns"), zone)
        day = (wall // DAY_NS).cast(pl.Int32).cast(pl.Date)
        weekends = (day.dt.weekday() > 5).sum() - (pl.col("day").dt.weekday() > 5).sum().cast(int)
        fits = (wall % DAY_NS == 0).all() & (weekends < int(zone in _CLEAR_MIDNIGHTS))
        if instants.select(fits).item():
            return frame.with_columns(
                day=pl.when("in_utc").then(day).otherwise("day"),
                clock=pl.when(~pl.col("in_utc")).then("clock"),
            )
    return frame


def localize(naive_ns: pl.Expr, zone: str) -> pl.Expr:
    """The instant at which the zone's clocks show that time."""
    moment = pl.from_epoch(naive_ns, "ns")
    return moment.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch(
        "ns"
    )


def _wall(instant_ns: pl.Expr, zone: str) -> pl.Expr:
    moment = pl.from_epoch(instant_ns, "ns").dt.replace_time_zone("UTC")
    return moment.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.epoch("ns")


def _epoch_ns(text: pl.Expr, number: pl.Expr) -> pl.Expr:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by size."""
    scale = pl.lit(1, pl.Int64)
    for below, factor in ((4e15, 10**3), (4e12, 10**6), (4e9, 10**9)):
        scale = pl.when(number < below).then(factor).otherwise(scale)
    rounded = (number * scale / 1000).round().cast(pl.Int64, strict=False) * 1000
    exact = pl.coalesce(text.cast(pl.Int64, strict=False) * scale, rounded)
    return pl.when(number * scale >= 1e17).then(exact)
