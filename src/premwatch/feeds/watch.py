"""A watched folder. Each file saved there is read once it is fully written.

A chain is priced. Bars, trades, daily series and chains that are not the newest go to the history.
"""

import fcntl
import logging
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

from premwatch.calendar.sessions import Sessions
from premwatch.errors import InputError, PremwatchError, ServiceError
from premwatch.feeds.background import Import, ReadCancelled, in_background, raise_if
from premwatch.feeds.files.chains.halves import HalfChainError, Halves
from premwatch.feeds.files.chains.reader import is_chain_file, read_chains
from premwatch.feeds.files.folders import is_data_name
from premwatch.feeds.files.index_level import IndexLevels
from premwatch.records.feed import Chain, Feed
from premwatch.records.times import from_ns
from premwatch.settings import Settings
from premwatch.store.connect import has_store, open_store
from premwatch.store.edits import OVERRULED, Edit, read_edits

log = logging.getLogger(__name__)

# Network disks can report a writer that is not there, so the wait for one has an end.
_WRITER_WAIT_S = 60
# The newest chain is compared with the closes before it, so it waits this long for their import.
_BACKLOG_WAIT_S = 30
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 1, 30
_ALWAYS_READ = 10


class _Version(NamedTuple):
    modified_ns: int
    size: int
    inode: int


def watch_feed(
    folder: Path,
    settings: Settings,
    sessions: Sessions,
    stop: threading.Event,
    import_files: Import | None = None,
) -> Feed:
    """Of the files that are there at the start, only the one with the latest quotes is priced."""
    try:
        present = _scan(folder, None)
    except OSError as error:
        raise InputError(
            f"Cannot watch {folder} ({error.strerror}). Name a folder that exists."
        ) from error
    failing: dict[str, str] = {}
    chains = partial(_watch, folder, present, settings, sessions, import_files, failing)
    return Feed(f"watch:{folder.resolve().name}", in_background(chains, stop), failing=failing)


def _watch(
    folder: Path,
    present: dict[Path, _Version],
    settings: Settings,
    sessions: Sessions,
    import_files: Import | None,
    failing: dict[str, str],
    stop: threading.Event,
) -> Iterator[Chain]:
    with closing(_Imports(import_files)) as imports:
        reader = _Reader(settings, sessions, imports, stop)
        for ready in _settled(folder, present, settings.files.settle_s, failing, stop):
            if old := {p: version for p, version in ready.items() if present.get(p) == version}:
                yield from reader.backlog(old)
            for path in (path for path in ready if path not in old):
                yield from reader.arrival(path, ready[path])


def _settled(
    folder: Path,
    present: dict[Path, _Version],
    settle_s: float,
    failing: dict[str, str],
    stop: threading.Event,
) -> Iterator[dict[Path, _Version]]:
    """Each version of each file once, oldest first, when nobody writes to it any more."""
    began = time.monotonic()
    since = {path: (version, began) for path, version in present.items()}
    done: dict[Path, _Version] = {}
    named: set[Path] = set()
    while not stop.wait(min(settle_s / 2, 0.5)):
        try:
            found = _scan(folder, named)
        except OSError as error:
            if "folder" not in failing:
                failing["folder"] = f"Cannot watch {folder} ({error.strerror})."
                log.error("%s Waiting for it.", failing["folder"])
            continue
        failing.pop("folder", None)
        now = time.monotonic()
        since = {
            p: since[p] if p in since and since[p][0] == v else (v, now) for p, v in found.items()
        }
        done = {path: version for path, version in done.items() if found.get(path) == version}
        ready = {}
        for path in sorted(found.keys() - done.keys(), key=found.__getitem__):
            quiet_s = now - since[path][1]
            if quiet_s >= settle_s and not (quiet_s < _WRITER_WAIT_S and _has_writer(path)):
                ready[path] = done[path] = found[path]
        yield ready


class _Imports:
    """In a thread of its own, so that a year of files delays no new chain."""

    def __init__(self, import_files: Import | None) -> None:
        self._import, self._closed = import_files, threading.Event()
        self._jobs: queue.SimpleQueue[tuple[list[Path], threading.Event]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="file-importer", daemon=True)
        self._thread.start()

    def add(self, paths: list[Path]) -> threading.Event:
        """The event is set when they are in."""
        self._jobs.put((paths, done := threading.Event()))
        return done

    def close(self) -> None:
        self._closed.set()
        self.add([])
        self._thread.join(5)

    def _work(self) -> None:
        while not self._closed.is_set():
            paths, done = self._jobs.get()
            pause_s = _FIRST_RETRY_S
            while paths and not self._attempt(paths) and not self._closed.wait(pause_s):
                pause_s = min(2 * pause_s, _SLOWEST_RETRY_S)
            done.set()

    def _attempt(self, paths: list[Path]) -> bool:
        """False if it is worth trying again."""
        try:
            if self._import is None:
                log.warning(
                    "%d of the watched files, such as %s, would go to the history, and this feed "
                    "has none. Give it the workers' redis setting.",
                    len(paths),
                    paths[0].name,
                )
            else:
                self._import(paths, self._closed)
        except ReadCancelled:
            pass
        except PremwatchError as error:
            log.error("Cannot import %s. %s", paths[0].name, error)
            return isinstance(error, InputError)
        except Exception:
            log.exception("Cannot import %s.", paths[0].name)
        return True


class _Reader:
    def __init__(
        self, settings: Settings, sessions: Sessions, imports: _Imports, stop: threading.Event
    ) -> None:
        self._settings, self._sessions = settings, sessions
        self._imports, self._stop = imports, stop
        self._halves, self._newest_ns = Halves(), 0
        self._edits: dict[date, Edit] = {}

    def backlog(self, files: dict[Path, _Version]) -> Iterator[Chain]:
        """Those that were saved while the monitor was down."""
        try:
            if has_store(self._settings):
                with open_store(self._settings) as store:
                    self._edits = read_edits(store)
        except ServiceError as error:
            log.warning("The newest file may bring back a close that you removed. %s", error)
        if not (newest := self._newest(files)):
            self._imports.add(list(files))
            return
        done = self._imports.add([path for path in files if path not in newest])
        # Counted in steps, so that a machine that sleeps meanwhile uses none of the wait up.
        for _ in range(10 * _BACKLOG_WAIT_S):
            if done.wait(0.1):
                break
            raise_if(self._stop)
        yield from self._in_order(self._chains(newest))

    def _newest(self, files: dict[Path, _Version]) -> dict[Path, _Version]:
        """The file, or the two halves, of the latest quotes. Copying changes a file's own time."""
        newest: dict[Path, _Version] = {}
        newest_ns = 0
        for count, (path, version) in enumerate(reversed(files.items())):
            # No file is saved before its quotes, which spares reading all of a long folder.
            if count >= _ALWAYS_READ and version.modified_ns < newest_ns:
                break
            for chain, paths in self._chains({path: version}) if self._is_chain(path) else ():
                if newest_ns < chain.as_of_ns <= time.time_ns() or not newest:
                    newest_ns = chain.as_of_ns * (chain.as_of_ns <= time.time_ns())
                    newest = {each: files.get(each, version) for each in paths}
        return newest

    def arrival(self, path: Path, version: _Version) -> Iterator[Chain]:
        if self._is_chain(path):
            yield from self._in_order(self._chains({path: version}))
        else:
            self._imports.add([path])

    def _in_order(self, chains: Iterator[tuple[Chain, list[Path]]]) -> Iterator[Chain]:
        """The stream's clock never runs back, so an older chain goes to the history too."""
        late: list[Path] = []
        for chain, paths in chains:
            late = paths if chain.as_of_ns < self._newest_ns else late
            if chain.as_of_ns <= time.time_ns():
                self._newest_ns = max(self._newest_ns, chain.as_of_ns)
            log.info(
                "Read %s: %s quotes as of %s New York.",
                chain.source,
                f"{len(chain.quotes):,}",
                f"{from_ns(chain.as_of_ns):%Y-%m-%d %H:%M}",
            )
            yield chain
        self._imports.add(late)

    def _is_chain(self, path: Path) -> bool:
        try:
            return is_chain_file(path, self._settings.files)
        except InputError:
            # Reading it will say what is wrong.
            return True

    def _chains(self, files: dict[Path, _Version]) -> Iterator[tuple[Chain, list[Path]]]:
        """Each chain, with the files that it came from."""
        try:
            try:
                yield from self._read(list(files), files)
            except HalfChainError as half:
                self._halves.add(next(iter(files)), half)
                if not (whole := self._halves.take_whole()):
                    raise
                yield from self._read(whole[0], files)
        except (InputError, OSError) as error:
            log.warning("Skipped a watched file for now: %s", error)

    def _read(
        self, paths: list[Path], versions: dict[Path, _Version]
    ) -> Iterator[tuple[Chain, list[Path]]]:
        for chain in read_chains(
            paths,
            self._sessions,
            settings=self._settings.files,
            progress=lambda _: raise_if(self._stop),
            levels=IndexLevels.on_demand(self._settings),
        ):
            if any(_version(path) != version for path, version in versions.items()):
                return
            day = self._sessions.trade_date(chain.as_of_ns)
            if day in self._edits and self._edits[day].overrules(paths):
                log.warning("Not priced from %s: %s: %s", paths[0].name, day, OVERRULED)
            else:
                yield chain, paths


def _scan(folder: Path, named: set[Path] | None) -> dict[Path, _Version]:
    """`named` are the subfolders that the log has told of; with None it tells of none."""
    found = {}
    for path in (path for path in folder.iterdir() if is_data_name(path.name)):
        # A file can vanish after the listing, and a browser first makes an empty one.
        with suppress(OSError):
            if path.is_file() and (version := _version(path)).size:
                found[path] = version
            elif named is not None and path not in named and path.is_dir():
                named.add(path)
                log.warning(
                    "The subfolder %s is not watched. Move its files up into %s, or load them "
                    "with `premwatch history import`.",
                    path.name,
                    folder,
                )
    return found


def _version(path: Path) -> _Version:
    status = path.stat()
    return _Version(status.st_mtime_ns, status.st_size, status.st_ino)


def _has_writer(path: Path) -> bool:
    """Linux grants no read lease on a file that is open for writing. Elsewhere, quiet must do."""
    if sys.platform != "linux":
        return False
    try:
        with path.open("rb") as file:
            # A broken lease sends SIGIO, which would end the process; SIGURG is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
