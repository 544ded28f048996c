"""The monitor's state in Redis.

Each key starts with `PREFIXpremwatch:`, or on a cluster `{PREFIXpremwatch}:`, and goes on with

    format                    the version of this layout
    underlying                the index that all of it is of, unless that is SPX
    doc:NAME                  the latest document: calendar, surface, term, realized, alerts, ...
    series:[sim:]NAME         a sorted set of one-minute points, scored in seconds
    history:[sim:]KIND        a hash of closing values by trade date, kept for good
    edited                    when an operator last removed or replaced each day's chain
    outbox                    a stream of notifications
    checkpoint:STAGE:N        a partition's owner, state and position
    pace:N                    how far a book partition has come, while it is busy
    workers                   each living worker's report of its troubles
    lease:NAME                the worker that does a job only one may do
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from premwatch.calendar.schedule import Schedule, shipped_schedule
from premwatch.records.effects import (
    AddPoint,
    DropClose,
    DropDocument,
    DropPoints,
    Enqueue,
    PutClose,
    PutDocument,
    Write,
)
from premwatch.records.events import ScheduleChanges
from premwatch.records.stored import OtherUnderlying, check_version
from premwatch.records.times import SECOND_NS
from premwatch.records.underlying import DEFAULT, Underlying

if TYPE_CHECKING:
    import redis

    from premwatch.store.server.embedded import Embedded

FORMAT = 1
_MARKS = ("format", "revision", "underlying")
T = TypeVar("T")
Command = Sequence[str | bytes | int | float]

_HOLD_LEASE = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""
_DIGESTS = """
local digests = {}
for i, key in ipairs(KEYS) do
  local body = redis.call('GET', key)
  digests[i] = body and string.sub(redis.sha1hex(body), 1, 16) or ''
end
return digests
"""
_RELEASE_LEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


class Store:
    """Safe to share between threads. Methods raise `StoreError` while Redis is away."""

    def __init__(
        self,
        client: "redis.Redis",
        prefix: str = "",
        *,
        one_slot: bool = False,
        embedded: "Embedded | None" = None,
        underlying: Underlying = DEFAULT,
    ) -> None:
        self.underlying = underlying
        self.embedded = embedded
        # redis-py types every reply as "or an awaitable", which no caller can use.
        self.client: Any = client
        self._prefix = f"{{{prefix}premwatch}}:" if one_slot else f"{prefix}premwatch:"

    def key(self, name: str) -> str:
        return self._prefix + name

    def check_format(self) -> None:
        layout, revision, ticker = self.client.mget(map(self.key, _MARKS))
        check_version("This Redis", int(layout or FORMAT), FORMAT)
        held = ticker.decode() if ticker else DEFAULT.ticker
        if (layout or revision or ticker) and held != self.underlying.ticker:
            raise OtherUnderlying(
                f"This store holds {held}, and the setting `underlying` is "
                f"{self.underlying.ticker}. Nothing was changed. Set it to {held}, or give "
                f"{self.underlying.ticker} its own {'data_dir' if self.embedded else 'prefix'}."
            )

    def claims(self) -> list[Command]:
        """What goes with a write that is of one index. The default index needs no mark."""
        mark = "SET", self.key("underlying"), self.underlying.ticker, "NX"
        return [] if self.underlying is DEFAULT else [mark]

    def mark_format(self) -> None:
        """For those who are about to write."""
        self.check_format()
        if self.underlying is not DEFAULT:
            marks = {"format": FORMAT, "underlying": self.underlying.ticker}
            self.client.msetnx({self.key(name): mark for name, mark in marks.items()})
        self.client.set(self.key("format"), FORMAT, nx=True)
        # Of two monitors that start at once on an empty store, one now finds the other's mark.
        self.check_format()

    def ping(self) -> None:
        self.client.ping()

    def document(self, name: str) -> bytes | None:
        body: bytes | None = self.client.get(self.key(f"doc:{name}"))
        return body

    def digests(self, names: Sequence[str]) -> dict[str, str]:
        """A short digest of each of these documents that exists, computed where it lies."""
        keys = [self.key(f"doc:{name}") for name in names]
        digests = self.client.eval(_DIGESTS, len(keys), *keys)
        return {name: each.decode() for name, each in zip(names, digests, strict=True) if each}

    def read(self, name: str, kind: type[T]) -> T | None:
        body = self.document(name)
        return None if body is None else msgspec.json.decode(body, type=kind)

    def points(self, series: str, *, simulated: bool = False, since_ns: int = 0) -> list[bytes]:
        key = self._data_key("series", series, simulated)
        return list(self.client.zrangebyscore(key, since_ns / SECOND_NS, "+inf"))

    def close(self, kind: str, day: date, *, simulated: bool = False) -> bytes | None:
        body: bytes | None = self.client.hget(self._data_key("history", kind, simulated), str(day))
        return body

    def close_dates(self, kind: str, *, simulated: bool = False) -> list[date]:
        days = self.client.hkeys(self._data_key("history", kind, simulated))
        return sorted(date.fromisoformat(day.decode()) for day in days)

    def closes(self, kind: str, *, simulated: bool = False) -> dict[date, bytes]:
        """Every stored closing value of a kind, oldest first."""
        stored = dict(self.client.hscan_iter(self._data_key("history", kind, simulated), count=200))
        return {date.fromisoformat(day.decode()): stored[day] for day in sorted(stored)}

    def schedule_changes(self) -> ScheduleChanges:
        changes = self.read("schedule", ScheduleChanges) or ScheduleChanges()
        check_version("The stored event schedule", changes.version, ScheduleChanges().version)
        return changes

    def schedule(self) -> Schedule:
        shipped, changes = shipped_schedule(), self.schedule_changes()
        return shipped if changes == ScheduleChanges() else shipped.with_changes(changes)

    def revision(self) -> int:
        """Rises whenever the history is written, so that a reader knows when to load it again."""
        return int(self.client.get(self.key("revision")) or 0)

    def write(self, writes: Iterable[Write]) -> None:
        """Applies all the writes or none."""
        with self.client.pipeline() as pipeline:
            for command in self.commands(writes):
                pipeline.execute_command(*command)
            pipeline.execute()

    def commands(self, writes: Iterable[Write]) -> list[Command]:
        commands: list[Command] = []
        for write in writes:
            match write:
                case PutDocument(name, body):
                    commands.append(("SET", self.key(f"doc:{name}"), body))
                case AddPoint(series, time_ns, body, keep_from_ns, simulated):
                    key, score = self._data_key("series", series, simulated), time_ns / SECOND_NS
                    commands += [
                        ("ZREMRANGEBYSCORE", key, score, score),
                        ("ZADD", key, score, body),
                        ("ZREMRANGEBYSCORE", key, "-inf", f"({keep_from_ns / SECOND_NS}"),
                    ]
                case PutClose(kind, day, body, simulated, replace):
                    key = self._data_key("history", kind, simulated)
                    commands += [
                        *self.claims(),
                        ("HSET" if replace else "HSETNX", key, str(day), body),
                        ("INCR", self.key("revision")),
                    ]
                case DropDocument(name):
                    commands.append(("DEL", self.key(f"doc:{name}")))
                case DropPoints(series, after_ns, simulated):
                    key = self._data_key("series", series, simulated)
                    commands.append(("ZREMRANGEBYSCORE", key, f"({after_ns / SECOND_NS}", "+inf"))
                case DropClose(kind, day, simulated):
                    key = self._data_key("history", kind, simulated)
                    commands += [("HDEL", key, str(day)), ("INCR", self.key("revision"))]
                case Enqueue(body):
                    commands.append(("XADD", self.key("outbox"), "*", "body", body))
        return commands

    def hold_lease(self, name: str, holder: str, seconds: float) -> bool:
        """Takes or renews the right to a job that only one worker may do."""
        key = self.key(f"lease:{name}")
        return bool(self.client.eval(_HOLD_LEASE, 1, key, holder, int(seconds * 1000)))

    def release_lease(self, name: str, holder: str) -> None:
        self.client.eval(_RELEASE_LEASE, 1, self.key(f"lease:{name}"), holder)

    def is_leased(self, name: str) -> bool:
        return bool(self.client.exists(self.key(f"lease:{name}")))

    def share_progress(
        self, ours: Mapping[int, float | None], partitions: int, keep_s: float
    ) -> list[float]:
        """Notes how far our book partitions have come, and returns that of every busy one.

        None withdraws a partition's note, and so does the passing of `keep_s`.
        """
        keys = [self.key(f"pace:{number}") for number in range(partitions)]
        with self.client.pipeline(transaction=False) as pipeline:
            for number, reached in ours.items():
                if number >= partitions:
                    continue
                if reached is None:
                    pipeline.delete(keys[number])
                else:
                    pipeline.set(keys[number], reached, px=round(keep_s * 1000))
            return [float(each) for each in pipeline.mget(keys).execute()[-1] if each]

    def _data_key(self, family: str, name: str, simulated: bool) -> str:
        return self.key(f"{family}:sim:{name}" if simulated else f"{family}:{name}")
