"""Imports the files of a watched folder that the stream does not take, each version once."""

import hashlib
import logging
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import msgspec

from premwatch.calendar.sessions import Sessions
from premwatch.feeds.background import raise_if
from premwatch.records.effects import PutDocument
from premwatch.records.stored import check_version
from premwatch.settings import Settings
from premwatch.store.connect import open_store
from premwatch.store.state import Store

log = logging.getLogger(__name__)

_DOCUMENT = "watched"
_WAITED = "waited"
_MOST_REMEMBERED, _DAYS_REMEMBERED = 50_000, 20


class _Seen(msgspec.Struct):
    """Kept in the store, so that a store that is emptied is filled again."""

    version: int = 1
    files: list[str] = []


class _Waited(msgspec.Struct):
    version: int = 1
    days: list[date] = []


def waited_days(store: Store) -> list[date]:
    """The latest trade dates whose chains came this way. Messages are owed for them."""
    waited = store.read(_WAITED, _Waited) or _Waited()
    check_version("The list of watched days", waited.version, 1)
    return waited.days


def import_watched(
    settings: Settings, sessions: Sessions, paths: Sequence[Path], stop: threading.Event
) -> None:
    # The file readers load polars, which a worker without files need not carry.
    from premwatch.history.importer import Backfill

    with open_store(settings) as store:
        seen = store.read(_DOCUMENT, _Seen) or _Seen()
        check_version("The list of imported files", seen.version, 1)
        known, marks = set(seen.files), _marks(paths, settings)
        if not (new := [path for path, mark in marks.items() if mark not in known]):
            return
        job = Backfill(settings, sessions, store, watched=True)
        results = job.run(new, lambda *_: raise_if(stop))
        for result in results:
            for warning in result.warnings:
                log.warning("%s", warning)
            for reason in result.skipped:
                log.warning("Not imported from %s: %s", result.file.name, reason)
            if result.stored:
                count = f"{len(result.stored):,} day{'s' * (len(result.stored) > 1)}"
                log.info("Imported %s (%s): %s.", result.file.name, result.content, count)
        done = (marks[path] for path in new)
        seen.files = [*seen.files, *done][-_MOST_REMEMBERED:]
        # Days that were stored already count too: an attempt that broke off may have stored them.
        days = {*waited_days(store), *(day for result in results for day in result.chain_days)}
        documents = {_DOCUMENT: seen, _WAITED: _Waited(days=sorted(days)[-_DAYS_REMEMBERED:])}
        store.write(PutDocument(name, msgspec.json.encode(doc)) for name, doc in documents.items())


def _marks(paths: Sequence[Path], settings: Settings) -> dict[Path, str]:
    """A file that was refused may be read once the settings for files change."""
    marks, how = {}, settings.files.model_dump_json(exclude_unset=True)
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            version = f"{path.resolve()}|{status.st_size}|{status.st_mtime_ns}|{how}"
            marks[path] = hashlib.blake2b(os.fsencode(version), digest_size=8).hexdigest()
    return marks
