"""Filters for out-of-the-money quotes, for many expiries at once.

Rows are sorted by group (the expiry), then strike.
"""

import numpy as np

from premwatch.records.arrays import Bools, Floats, Ints

_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_STUB_SPREAD = 1.0
_STUB_RATIO = 5.0
_LONE_STUB_SPREAD = 4.0
_ROUNDING = 0.011
_MOST_PASSES = 12


def find_stubs(group: Ints, bid: Floats, ask: Floats, point: float = 1.0) -> Bools:
    """Quotes too wide to say what the option is worth.

    A stub is over a point wide and five times as wide as its neighbours. A run of stubs has no
    such neighbours, so a spread above both four points and four times the bid is one too.
    `point` is the underlying's.
    """
    spread = ask - bid
    stub = spread > np.maximum(_LONE_STUB_SPREAD * point, _LONE_STUB_SPREAD * bid)
    # Most of six neighbours includes one of the nearest four, which is quick to test.
    padded = np.concatenate([[np.inf] * 2, spread, [np.inf] * 2])
    least = np.minimum(np.minimum(padded[:-4], padded[1:-3]), np.minimum(padded[3:-1], padded[4:]))
    wide = np.flatnonzero(spread > np.maximum(_STUB_SPREAD * point, _STUB_RATIO * least))
    places = wide[:, None] + _NEIGHBOURS
    around = np.clip(places, 0, len(group) - 1)
    own = (around == places) & (group[around] == group[wide, None])
    narrow = own & (spread[around] * _STUB_RATIO < spread[wide, None])
    stub[wide[2 * narrow.sum(axis=1) > own.sum(axis=1)]] = True
    return stub


def find_arbitrage(group: Ints, strikes: Floats, bid: Floats, ask: Floats, shift: Floats) -> Bools:
    """Quotes that allow a static arbitrage even after paying the spread.

    `shift` is D (K − F) for a call and 0 for a put: it turns every quote into a put's, whose price
    is convex in the strike. A butterfly that pays to hold names three quotes; the one furthest
    from its usual place below its neighbours' chord is dropped, and the test is repeated.
    """
    dropped = np.zeros(len(group), np.bool_)
    rows, faulty = np.arange(len(group)), _faulty(group, strikes, bid, ask, shift)
    for _ in range(_MOST_PASSES):
        if not len(faulty):
            break
        dropped[rows[faulty]] = True
        rows = rows[~dropped[rows] & np.isin(group[rows], group[rows[faulty]])]
        faulty = _faulty(group[rows], strikes[rows], bid[rows], ask[rows], shift[rows])
    return dropped


def _faulty(group: Ints, strikes: Floats, bid: Floats, ask: Floats, shift: Floats) -> Ints:
    if len(group) < 3:
        return np.empty(0, np.int64)
    inner = group[:-2] == group[2:]
    share = (strikes[1:-1] - strikes[:-2]) / np.where(inner, strikes[2:] - strikes[:-2], 1.0)

    def above_chord(centre: Floats, wings: Floats) -> Floats:
        chord = wings[:-2] + share * (wings[2:] - wings[:-2])
        return np.asarray(inner * (centre[1:-1] - chord))

    put_bid, put_ask = bid + shift, ask + shift
    butterflies = np.flatnonzero(above_chord(put_bid, put_ask) > _ROUNDING) + 1
    if len(butterflies):
        mid = (put_bid + put_ask) / 2
        excess = np.pad(above_chord(mid, mid), 1)
        legs = butterflies[:, None] + np.array([0, -1, 1])
        # A sound quote lies below its chord by the curve's convexity. One bad quote moves three
        # of the seven distances around it, so their median is that of a sound one.
        around = np.clip(butterflies[:, None] + np.arange(-3, 4), 0, len(group) - 1)
        near = excess[around] * (group[around] == group[butterflies, None])
        distance = np.abs(excess[legs] - np.median(near, axis=1, keepdims=True))
        butterflies = legs[np.arange(len(legs)), distance.argmax(axis=1)]

    # The last strike of a wing is the centre of no butterfly: it must not be bid above the ask
    # of the two next to it.
    breaks = np.flatnonzero(group[1:] != group[:-1])
    first, last = np.append(0, breaks + 1), np.append(breaks, len(group) - 1)
    first, last = first[last - first >= 2], last[last - first >= 2]
    first = first[bid[first] > np.maximum(ask[first + 1], ask[first + 2]) + _ROUNDING]
    last = last[bid[last] > np.maximum(ask[last - 1], ask[last - 2]) + _ROUNDING]
    return np.concatenate([butterflies, first[shift[first + 1] == 0], last[shift[last - 1] > 0]])
