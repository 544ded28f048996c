"""The errors of late quotes, against a slow twin, on books that follow a moving market in part."""

import math
import random
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pytest

from premwatch.processors.quotes.lateness import no_anchors
from premwatch.processors.quotes.slices import build_slices
from premwatch.records.contracts import expiry_id, pack_contracts
from premwatch.records.feed import Quotes
from premwatch.records.market import Slice
from tests.support.slow_lateness import Expiry, Quote, black

DAYS = (date(2024, 6, 21), date(2024, 6, 28))
STRIKES = [*range(4500, 4800, 25), *range(4800, 5150, 10), *range(5150, 5400, 25)]


class Feed(NamedTuple):
    strikes: Sequence[int] = STRIKES
    pauses: Sequence[float] = (0.5, 2, 20, 40, 250)
    """In seconds."""
    fineness: int = 1
    """Its ticks and spreads are this many times finer than usual."""
    no_bid_under: float = 0
    seeds: int = 60

    @property
    def keys(self):
        return [(strike, side) for strike in self.strikes for side in "CP"]


def quoted(feed, key, forward, vol, second):
    strike, side = key
    smile = vol * (1 - 0.25 * math.tanh(math.log(strike / forward) / vol / 2)) ** 2
    price = black(forward, strike, smile, side == "P")
    if price < feed.no_bid_under:
        return Quote(second, 0, 0.1)
    half, ticks = (0.03 + 0.004 * price) / feed.fineness, 20 * feed.fineness
    bid, ask = math.floor((price - half) * ticks) / ticks, math.ceil((price + half) * ticks) / ticks
    return Quote(second, max(bid, 0), ask)


def who_follows(rng, forward):
    """Which quotes the feed renews in one step."""
    reach, share = rng.uniform(30, 250), rng.uniform(0.3, 0.95)
    return rng.choice(
        [
            lambda strike, side: True,
            lambda strike, side: abs(strike - forward) < reach,
            lambda strike, side: abs(strike - forward) < reach,
            lambda strike, side: abs(strike - forward) > reach,
            lambda strike, side: strike > forward - reach,
            lambda strike, side: abs(strike - forward) < 60 or rng.random() < share,
            lambda strike, side: abs(strike - forward) < reach or side == "C",
            lambda strike, side: rng.random() < share / 10,
        ]
    )


def books(feed, seed):
    """Both expiries' quotes after each step."""
    rng, forward, vol, second = random.Random(seed), 5002.0, 0.012, 1000
    held = [{key: quoted(feed, key, forward, vol * n, second) for key in feed.keys} for n in (1, 2)]
    yield held
    for _ in range(5):
        second += rng.choice(feed.pauses)
        forward *= 1 + rng.choice([0, 1e-4, 1e-3, 4e-3, 0.01]) * rng.uniform(-1, 1)
        vol *= math.exp(rng.choice([0, 0.03, 0.2]) * rng.uniform(-1, 1))
        for n, quotes in enumerate(held, 1):
            follows = who_follows(rng, forward)
            quotes |= {
                key: quoted(feed, key, forward, vol * n, second)
                for key in feed.keys
                if follows(*key)
            }
        yield held


def sliced(feed, held, anchors, sessions):
    strikes, puts = np.repeat(feed.strikes, 2) * 1.0, np.tile([False, True], len(feed.strikes))
    contracts = np.concatenate([pack_contracts(expiry_id("SPXW", d), strikes, puts) for d in DAYS])
    rows = [(q.second * 1e9, q.bid, q.ask) for quotes in held for q in quotes.values()]
    time_ns, bid, ask = np.array(rows).T
    book = Quotes(time_ns.astype(np.int64), contracts, bid, ask)
    return build_slices(book, sessions.settlement_ns, anchors, fewest=2)


def compare_with_twin(sessions, feed, live):
    """How many slices were late, and how many of those had old quotes that were trusted."""
    late = trusted = 0
    for seed in range(feed.seeds):
        anchors = no_anchors(2 * len(feed.keys)) if live else None
        slow = [{} if live else None for _ in DAYS]
        for step, held in enumerate(books(feed, seed)):
            for i, piece in enumerate(sliced(feed, held, anchors, sessions)):
                assert isinstance(piece, Slice)
                kept = piece.strikes[piece.kept].tolist()
                expiry = Expiry(held[i], piece.forward, piece.discount, kept)
                likely, bound, joined, slow[i] = expiry.errors(slow[i])
                found = piece.late_error, piece.late_bound
                assert found == pytest.approx((likely, bound), rel=1e-6, abs=1e-6), (seed, step, i)
                assert not bound or piece.joined_ns == joined * 1e9
                late, trusted = late + (bound > 0), trusted + (likely < bound)
    return late, trusted


@pytest.mark.parametrize("live", [True, False], ids=["streamed", "one_chain"])
def test_the_errors_are_those_of_the_slow_twin(sessions, live):
    late, trusted = compare_with_twin(sessions, Feed(), live)
    assert late > 100 and trusted > 10


UNUSUAL = {
    "short ladder": Feed(range(4860, 5150, 20), pauses=(1, 1, 30), seeds=25),
    "fine ticks": Feed(range(4860, 5150, 15), pauses=(1, 40, 250), fineness=100, seeds=15),
    "bids withdrawn": Feed(range(4800, 5200, 15), pauses=(40,), no_bid_under=2, seeds=25),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_so_are_those_of_an_unusual_feed(sessions, name):
    assert compare_with_twin(sessions, UNUSUAL[name], live=True)[0] > 20
