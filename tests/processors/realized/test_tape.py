from dataclasses import replace

import numpy as np
import pytest

from premwatch.processors.realized.tape import Tape, _hash
from premwatch.records.times import SECOND_NS
from tests.support.trades import CPI_DAY, cancels_of, prints


def tape_of(*batches, limit=10_000):
    """A session of a minute from the time 0."""
    tape = Tape.empty(CPI_DAY, 0, 60 * SECOND_NS, limit)
    for batch in batches:
        tape.add(batch)
    return tape


def test_a_trade_counts_from_the_open_until_before_the_close_with_a_price_and_a_size():
    trades = prints([-1, 0, 1, 2, 3, 4, 60 * SECOND_NS], [0.5, 0.5, 0, -1, np.inf, 0.5, 0.5])
    trades.size[5] = 0
    tape = tape_of(trades)
    assert (len(tape), tape.prices().sample.tolist(), len(tape)) == (1, [0.5], 1)
    assert tape_of().remaining_ns() == 60 * SECOND_NS
    assert tape_of(prints([SECOND_NS, 50 * SECOND_NS], [1, 1])).remaining_ns() == 9 * SECOND_NS


@pytest.mark.parametrize(("batches", "size"), [(201, 1), (1, 20_001)])
def test_waiting_trades_are_merged_before_they_take_much_memory(batches, size):
    assert len(tape_of(*[prints([0] * size, [500] * size)] * batches)) == 1


@pytest.mark.parametrize(("count", "share"), [(10_000, 1), (10_001, 0.8), (30_000, 0.8**5)])
def test_past_the_limit_an_even_share_is_kept_and_the_first_and_last_trades(count, share):
    time_ns = np.arange(count) * 10**6
    tape = tape_of(prints(time_ns, 500 + np.arange(count) / 1000))
    prices = tape.prices()
    assert (tape.share, prices.first_ns, prices.last_ns) == (share, 0, time_ns[-1])
    assert len(tape) == pytest.approx(1000 + share * (count - 1000), rel=0.03)
    tenths, _ = np.histogram(prices.sample, 10)
    assert tenths == pytest.approx([share * count / 10] * 10, rel=0.1)


def test_a_cancellation_that_names_no_exchange_or_another_size_still_finds_its_trade():
    trades = prints([1, 2], [500, 501])
    cancel = cancels_of(trades.take([1]))
    for change, last in (({"exchange": 0}, 500), ({"size": 7.0}, 500), ({"exchange": 1}, 501)):
        other = replace(cancel, **{name: np.array([value]) for name, value in change.items()})
        assert tape_of(trades, other).prices().last == last


def test_the_sample_is_drawn_by_splitmix64_so_that_a_checkpoint_goes_on_with_the_same_one():
    """The generator's first outputs for these two seeds."""
    assert _hash(np.array([0, 1234567])).tolist() == [0xE220A8397B1DCDAF, 6457827717110365317]
