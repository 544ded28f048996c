from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest

from premwatch.calendar.schedule import shipped_schedule
from premwatch.processors.premia.straddles import price_straddles
from premwatch.records.feed import Chain, Quotes
from premwatch.records.times import new_york_ns
from tests.support.lognormal import TODAY, black_quotes

NOON, SPOT = new_york_ns(TODAY, time(12)), 5000.126


def expiry(day, bp, strikes=(4990, 5010), root="SPXW"):
    listed = np.array(strikes, np.float64)
    return black_quotes(date(2024, 6, day), bp / 1e4, NOON, strikes=listed, root=root, spot=SPOT)


def test_two_strikes_around_the_forward_price_each_afternoon_expiry_in_the_horizon(sessions):
    one_side = expiry(11, 2, (4970, 4980, 4990))
    later = expiry(12, 5), expiry(14, 9, root="SPX"), expiry(17, 14), expiry(18, 15)
    chain = Chain(NOON, Quotes.concat([expiry(10, 1), one_side, *later]), "lognormal")
    made = price_straddles(replace(chain, warnings=("Old.",)), sessions, shipped_schedule(), 7)
    spans = [(p.start.day, p.end.day, p.trading_days) for p in made.periods]
    assert spans == [(10, 10, 1), (10, 12, 2), (12, 17, 3)]
    assert [[e.kind for e in p.events] for p in made.periods[:2]] == [[], ["cpi", "fomc"]]
    moves = [period.straddle_pct / (2 / np.pi) ** 0.5 for period in made.periods]
    assert moves == pytest.approx([1, 2, 3], rel=1e-3) and made.periods[0].forward == 5000.13
    assert made.warnings == (
        "Old.",
        "The 2024-06-11 expiry has no usable quotes around its forward.",
    )
