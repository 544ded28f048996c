"""Slices made directly from prices, so that no cleaning stands between a case and its figure."""

from datetime import date, time

import numpy as np

from premwatch.quant.black import black_price
from premwatch.records.contracts import expiry_id
from premwatch.records.market import Slice
from premwatch.records.times import DAY_NS, from_ns, new_york_ns

NOW = new_york_ns(date(2024, 6, 10), time(16))


def made(strikes, prices, *, days=1, forward=5000.0, half=0.0, discount=1.0, root="SPXW", **more):
    """Out-of-the-money quotes `half` either side of `prices`, that settle `days` after NOW."""
    strikes, prices = np.array(strikes, float), np.array(prices, float)
    bid, ask = np.maximum(prices - half, 0), prices + half
    call, put = (discount * np.maximum(sign * (forward - strikes), 0) for sign in (1, -1))
    settles_ns = NOW + round(days * DAY_NS)
    fields = {
        "expiry": expiry_id(root, from_ns(settles_ns).date()),
        "bid": bid,
        "ask": ask,
        "kept": bid > 0,
        "near": np.c_[strikes, bid + call, ask + call, bid + put, ask + put],
    }
    return Slice(
        settles_ns=settles_ns,
        forward=forward,
        discount=discount,
        strikes=strikes,
        quoted_ns=NOW,
        one_time=True,
        **fields | more,
    )


def black(strikes, total_vol, *, forward=5000.0, discount=1.0, **more):
    """At Black's prices. `total_vol` may differ by strike."""
    strikes = np.array(strikes, float)
    prices = discount * black_price(forward, strikes, total_vol, strikes < forward)
    return made(strikes, prices, forward=forward, discount=discount, **more)
