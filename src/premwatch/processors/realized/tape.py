"""One session's trades in bounded memory.

What is kept depends only on the set of trades, never on their order or batching. Past the limit, a
trade is kept if a hash of its timestamp falls under a threshold, which is an even random sample in
trade time. A copy or a cancellation that comes hours later therefore still meets its trade if that
trade is in the sample, and does not matter if it is not.

Between nearly tied exchanges, the sample may pick the other one.
"""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import NDArray

from premwatch.quant.realized import INTERVALS, STAGGERS, median_by_time, sound_prints
from premwatch.records.arrays import Bools, Floats, Ints
from premwatch.records.feed import Trades, exchange_code
from premwatch.records.times import SECOND_NS

MAX_CANCELS = 10_000
# Each level keeps this share of the one before.
_THINNING = 0.8
# So many of the first and the last trades are always kept, for the opening and the latest price.
_EDGE_ROWS = 500
_MAX_PENDING_ROWS = 20_000
_MAX_PENDING_BATCHES = 200
# FINRA's trade reporting facilities are no exchange, and their prints come late.
_OFF_EXCHANGE = exchange_code("D")

Hashes = NDArray[np.uint64]


@dataclass(frozen=True, slots=True, eq=False)
class Prices:
    """The most active exchange's cleaned prices, one for each sampled timestamp."""

    exchange: int
    sample: Floats
    first_ns: int
    last_ns: int
    first: float
    last: float


def no_trades() -> Trades:
    ints, floats, flags = np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_)
    return Trades(ints, floats, floats, ints, flags, flags, ints)


@dataclass(slots=True, eq=False)
class Tape:
    day: date
    open_ns: int
    close_ns: int
    limit: int
    active: Bools
    """For each second of the session, whether any trade came."""
    level: int = 0
    rows: Trades = field(default_factory=no_trades)
    cancels: Trades = field(default_factory=no_trades)
    pending: list[Trades] = field(default_factory=list)

    def __post_init__(self) -> None:
        # An array restored from a checkpoint is read-only.
        self.active = self.active.copy()

    @classmethod
    def empty(cls, day: date, open_ns: int, close_ns: int, limit: int) -> "Tape":
        seconds = (close_ns - open_ns) // SECOND_NS
        return cls(day, open_ns, close_ns, limit, np.zeros(seconds, np.bool_))

    def __len__(self) -> int:
        return len(self.rows) + sum(map(len, self.pending))

    @property
    def share(self) -> float:
        return _THINNING**self.level

    def add(self, trades: Trades) -> bool:
        """Takes trades of this day, and tells whether any was made during the session."""
        in_hours = (trades.time_ns >= self.open_ns) & (trades.time_ns < self.close_ns)
        printed = in_hours & ~trades.cancel
        self.active[(trades.time_ns[printed] - self.open_ns) // SECOND_NS] = True
        usable = printed & ~trades.excluded & (trades.size > 0)
        usable &= (trades.price > 0) & np.isfinite(trades.price)
        self.pending.append(trades.take(usable | trades.cancel))
        waiting = sum(map(len, self.pending))
        if len(self.pending) > _MAX_PENDING_BATCHES or waiting > _MAX_PENDING_ROWS:
            self.settle()
        return bool(printed.any())

    def remaining_ns(self) -> int:
        """The time from the last trade to the close."""
        quiet = int(np.argmax(self.active[::-1])) if self.active.any() else len(self.active)
        return quiet * SECOND_NS

    def settle(self) -> None:
        """Merges the waiting trades into the sample."""
        if not self.pending:
            return
        new = Trades.concat(self.pending)
        self.pending = []
        self.cancels = _merge(self.cancels, new.take(new.cancel)).take(slice(MAX_CANCELS))
        rows = _merge(self.rows, new.take(~new.cancel))
        if len(rows) > self.limit or self.level:
            draw = _draw(rows.time_ns)
            while np.count_nonzero(draw < self.share) > self.limit:
                self.level += 1
            keep = draw < self.share
            keep[:_EDGE_ROWS] = keep[-_EDGE_ROWS:] = True
            rows = rows.take(keep)
        self.rows = rows

    def prices(self) -> Prices | None:
        """None until there is a usable trade."""
        self.settle()
        venues = self.rows.exchange[_draw(self.rows.time_ns) < self.share]
        if not len(venues):
            return None
        venue = _most_active(venues)
        rows = self.rows.take(self.rows.exchange == venue)
        cancels = self.cancels.take(np.isin(self.cancels.exchange, (venue, 0)))
        if len(cancels):
            rows = rows.take(~_withdrawn(rows, cancels))
        if not len(rows):
            return None
        times, price = median_by_time(rows.time_ns, rows.price)
        sampled = price[_draw(times) < self.share]
        sound = np.flatnonzero(sound_prints(price))
        first, last = sound[0], sound[-1]
        return Prices(
            exchange=venue,
            sample=sampled[sound_prints(sampled)] if self.level else price[sound],
            first_ns=int(times[first]),
            last_ns=int(times[last]),
            first=float(price[first]),
            last=float(price[last]),
        )


def _most_active(venues: Ints) -> int:
    """By the number of trades. Off-exchange prints serve only if no exchange can fill the grid."""
    codes, counts = np.unique(venues, return_counts=True)
    capped = np.minimum(counts, STAGGERS * (INTERVALS + 1) - 1)
    return int(codes[np.argmax(np.where(codes == _OFF_EXCHANGE, capped, counts))])


def _withdrawn(rows: Trades, cancels: Trades) -> Bools:
    named = cancels.trade_id != 0
    by_id = np.isin(rows.trade_id, cancels.trade_id[named])
    unnamed = _same_print(rows, cancels.take(~named))
    without_id: Bools = _same_print(rows, cancels.take(named)) & (rows.trade_id == 0)
    return by_id | unnamed | without_id


def _same_print(rows: Trades, cancels: Trades) -> Bools:
    """By time and price. Where several trades share those, the size tells them apart."""
    row_print, cancel_print = (_hash(t.time_ns, t.price) for t in (rows, cancels))
    row_exact, cancel_exact = (_hash(t.time_ns, t.price, t.size) for t in (rows, cancels))
    loose = cancel_print[~np.isin(cancel_exact, row_exact)]
    return np.isin(row_exact, cancel_exact) | np.isin(row_print, loose)


def _merge(old: Trades, new: Trades) -> Trades:
    """The distinct rows of both, ordered by time and hash. `old` is in that order already."""
    if not len(new):
        return old
    split = int(np.searchsorted(old.time_ns, new.time_ns.min()))
    rows = Trades.concat([old.take(slice(split, None)), new])
    key = _hash(rows.time_ns, rows.price, rows.size, rows.exchange, rows.trade_id)
    order = np.lexsort((key, rows.time_ns))
    distinct = np.concatenate([[True], key[order][1:] != key[order][:-1]])
    return Trades.concat([old.take(slice(split)), rows.take(order[distinct])])


def _draw(time_ns: Ints) -> Floats:
    """A number in [0, 1) that looks random and is fixed by the timestamp."""
    return (_hash(time_ns) >> np.uint64(11)).astype(np.float64) * 2.0**-53


def _hash(*columns: Ints | Floats) -> Hashes:
    """SplitMix64, chained over the columns."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        state += column.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state
