"""How files are read."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from premwatch.settings.section import Section

ChainField = Literal[
    "symbol",
    "root",
    "expiry",
    "strike",
    "right",
    "bid",
    "ask",
    "call_bid",
    "call_ask",
    "put_bid",
    "put_ask",
    "date",
    "time",
    "spot",
    "underlying",
]


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError) as error:
        raise ValueError("this is no known time zone; write one such as UTC") from error
    return name


class FileSettings(Section):
    columns: dict[ChainField, str] = Field(default_factory=dict)
    """Your chain files' own column names, by field, such as `{bid = "Geld", ask = "Brief"}`."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read 03/04/2026 or 27/01/26 in a file whose other dates do not tell: `day-first`,
    `month-first` or `year-first`."""
    bar_stamp: Literal["start", "end"] | None = None
    """Whether a bar's time is its `start` or its `end`. Unset, its hours and its volume tell."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a file whose numbers do not tell."""
    encoding: str | None = None
    """The code page of files that are not Unicode, such as `cp1251`; detected if unset."""
    zone: str = "America/New_York"
    """The zone of a file's times that name none. Unset, their hours may show another."""
    max_mb: int = Field(20_000, ge=1)
    """The largest file that holds a table, in MB after decompression."""
    max_document_mb: int = Field(200, ge=1)
    """The largest JSON document or workbook, in MB after decompression. These are read whole."""
    settle_s: float = Field(2.0, gt=0, le=3600)
    """Seconds for which a file in a watched folder must stay unchanged before it is read."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "utf-8", "ignore")
        except (LookupError, ValueError) as error:
            raise ValueError("this is no known code page; write one such as cp1251") from error
        return name

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return check_zone(name)
