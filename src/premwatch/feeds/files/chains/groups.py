"""Rows in any order, sorted into one group per chain without holding the file in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np

from premwatch.errors import InputError
from premwatch.feeds.files.chains.rows import ROW, Rows
from premwatch.records.arrays import Ints
from premwatch.records.times import MINUTE_NS, from_ns
from premwatch.tether import temporary_folder

MAX_CONTRACTS = 1_000_000
HELD_ROWS = 500_000
_BUCKET_NS = 5 * MINUTE_NS
_MAX_BUCKET_ROWS = 10_000_000
_MOST_STRAYS, _STRAY_SHARE, _STRAY_NS = 10, 0.01, 5 * MINUTE_NS


class Spool(ExitStack):
    """Holds rows in memory up to HELD_ROWS, and beyond that in one temporary file per bucket."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._held: list[Rows] = []
        self._folder: Path | None = None
        self._sizes: dict[int, int] = {}
        self.fraction = 0.0
        """How many of the rows `groups` has handed out."""

    def add(self, rows: Rows) -> None:
        self._held.append(rows)
        if sum(map(len, self._held)) > HELD_ROWS:
            self._spill()

    def groups(self) -> Iterator[Rows]:
        """Oldest first. A new chain starts where a contract is quoted again at a later time.

        That splits snapshots, and keeps together a chain whose rows each have their own time.
        """
        total = sum(self._sizes.values()) + sum(map(len, self._held))
        last, done = np.empty(0, ROW), 0
        for bucket in self._buckets():
            rows = np.concatenate([last, bucket[np.argsort(bucket["time"], kind="stable")]])
            *whole, last = np.split(rows, self._starts(rows))
            for group in whole:
                done += len(group)
                self.fraction = done / total
                yield self._checked(group)
            self._checked(last)
        self.fraction = 1.0
        if len(last):
            yield last

    def _buckets(self) -> Iterator[Rows]:
        if self._folder is None:
            yield np.concatenate([np.empty(0, ROW), *self._held])
            return
        self._spill()
        for bucket in sorted(self._sizes):
            yield np.fromfile(self._folder / str(bucket), ROW)

    def _spill(self) -> None:
        rows, self._held = np.concatenate([np.empty(0, ROW), *self._held]), []
        rows = rows[np.argsort(rows["time"] // _BUCKET_NS, kind="stable")]
        buckets, starts = np.unique(rows["time"] // _BUCKET_NS, return_index=True)
        try:
            if self._folder is None:
                self._folder = self.enter_context(temporary_folder())
            for bucket, part in zip(buckets.tolist(), np.split(rows, starts)[1:], strict=True):
                self._sizes[bucket] = self._sizes.get(bucket, 0) + len(part)
                if self._sizes[bucket] > (_MAX_BUCKET_ROWS if bucket else MAX_CONTRACTS):
                    raise InputError(
                        f"{self._name} has too many quotes with no time or within five minutes "
                        f"({self._sizes[bucket]:,}). Give each chain its time, or thin them out."
                    )
                with (self._folder / str(bucket)).open("ab") as file:
                    file.write(part.tobytes())
        except OSError as error:
            raise InputError(
                f"Cannot sort {self._name} in {tempfile.gettempdir()} ({error.strerror}). Point "
                "TMPDIR at a disk with room."
            ) from error

    def _starts(self, rows: Rows) -> list[int]:
        time = rows["time"]
        if not len(rows) or time[0] == time[-1]:
            return []
        key = series_keys(rows)
        order = np.argsort(key, kind="stable")
        again = (key[order][1:] == key[order][:-1]) & (time[order][1:] > time[order][:-1])
        previous = np.full(len(rows), -1)
        previous[order[1:][again]] = order[:-1][again]
        firsts = np.flatnonzero(np.diff(time, prepend=time[0] - 1))
        latest = np.maximum.reduceat(previous, firsts)
        starts = [0]
        for first, seen in zip(firsts.tolist()[1:], latest.tolist()[1:], strict=True):
            if (
                seen >= starts[-1]
                or rows["bare"][first - 1 : first + 1].any()
                or not time[first - 1]
            ):
                starts.append(first)
        contracts = len(rows) - int(np.count_nonzero(np.diff(key[order]) == 0))
        within_a_day = np.diff(time[starts]) < MINUTE_NS
        if within_a_day.sum() > 50 and np.median(np.diff(starts)) < contracts / 10:
            raise InputError(
                f"{self._name} is a stream of quote changes, not whole chains. Export snapshots "
                "at an interval, or publish the quotes to Kafka."
            )
        return _less_strays(starts, rows, previous)

    def _checked(self, group: Rows) -> Rows:
        if len(group) > MAX_CONTRACTS:
            raise InputError(
                f"{self._name} has over {MAX_CONTRACTS:,} quotes in the chain of "
                f"{from_ns(group['time'][-1]):%Y-%m-%d}. Give each chain its own time."
            )
        return group


def _less_strays(starts: list[int], rows: Rows, previous: Ints) -> list[int]:
    """Of the starts after the first, those that are more than a few rows fetched again.

    `previous` is the place of each row's contract at an earlier time, or -1.
    """
    kept = [0]
    for start, end in pairwise([*starts[1:], len(rows)]):
        before, after = rows[start - 1 : start + 1]
        soon = after["time"] - before["time"] <= _STRAY_NS and not (before["bare"] or after["bare"])
        repeats = np.count_nonzero(previous[kept[-1] : end] >= kept[-1])
        if not soon or repeats > min(_MOST_STRAYS, _STRAY_SHARE * (end - kept[-1])):
            kept.append(start)
    return kept[1:]


def series_keys(rows: Rows) -> Ints:
    """Equal for rows of the same expiry date, stated settlement, strike and right."""
    strike = np.rint(rows["strike"] * 1000).astype(np.int64)
    expiry = rows["expiry"].astype(np.int64) * 4 + rows["morning"] + 1
    return np.asarray(expiry << 40 | strike << 1 | rows["put"])
