"""An operator's corrections of stored days, which the old files of a watched folder must not undo.

`edited` is a hash of `Edit` by trade date. It is of real chains only.
"""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import msgspec

from premwatch.records.stored import check_version
from premwatch.store.state import Store

OVERRULED = (
    "You removed or replaced that day's close after this file was saved. To use the file all the "
    "same, save it again or run `premwatch history import` on it."
)


class Edit(msgspec.Struct, frozen=True):
    time_ns: int
    """By the wall clock."""
    chosen: list[str]
    """The files that gave the new close, as URIs, since a path need not be valid text."""
    version: int = 1

    def overrules(self, files: Sequence[Path]) -> bool:
        # A copy or a move can keep a file's modification time, but not its change time.
        with suppress(OSError):
            saved_ns = max(file.stat().st_ctime_ns for file in files)
            return saved_ns < self.time_ns and _names(files) != self.chosen
        return True


def note_edits(store: Store, days: Iterable[date], chosen: Sequence[Path] = ()) -> None:
    body = msgspec.json.encode(Edit(time.time_ns(), _names(chosen)))
    if edits := dict.fromkeys(map(str, days), body):
        store.client.hset(store.key("edited"), mapping=edits)


def read_edits(store: Store) -> dict[date, Edit]:
    stored = store.client.hgetall(store.key("edited"))
    return {date.fromisoformat(day.decode()): _decode(body) for day, body in stored.items()}


def read_edit(store: Store, day: date) -> Edit | None:
    body = store.client.hget(store.key("edited"), str(day))
    return _decode(body) if body else None


def _decode(body: bytes) -> Edit:
    edit = msgspec.json.decode(body, type=Edit)
    check_version("The list of corrected days", edit.version, 1)
    return edit


def _names(files: Sequence[Path]) -> list[str]:
    return sorted(file.resolve().as_uri() for file in files)
