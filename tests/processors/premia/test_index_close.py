"""The series that expired at the bell was last quoted at 4,990, and the next expiry says 5,000."""

from dataclasses import replace

import numpy as np
import pytest

from premwatch.processors.premia.index_close import index_close
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.feed import Chain, Quotes
from premwatch.records.times import MINUTE_NS, SECOND_NS
from tests.support.lognormal import TODAY, black_quotes, flat_chain


@pytest.mark.parametrize(
    ("time_value", "quoted_min", "taken_min", "points", "source"),
    [
        (1.5, 0, 0, 4990, "parity"),
        (1.5, -1, 120, 4990, "parity"),
        (1.5, -15, 0, 5000, "options"),
        (1.5, -15, 120, 4990, "options"),
        (6, -15, 120, 4990, "options"),
        (6, 120, 120, 4990, "options"),
        (6, -15, 0, 5000, "options"),
        (6, -15, 10, 5000, "options"),
    ],
)
def test_of_a_stale_series_and_the_next_expiry_the_nearer_to_the_bell_tells(
    sessions, time_value, quoted_min, taken_min, points, source
):
    bell_ns, variance = sessions.close_ns(TODAY), np.pi / 2 * (time_value / 4990) ** 2
    expired = black_quotes(TODAY, variance, bell_ns + quoted_min * MINUTE_NS, spot=4990.0)
    later = flat_chain(sessions, bell_ns + taken_min * MINUTE_NS, days=2)
    chain = Chain(later.as_of_ns, Quotes.concat([expired, later.quotes]), "lognormal")
    close = index_close(market_from_chain(chain, sessions), sessions)
    assert (close.points, close.source) == (pytest.approx(points, abs=0.05), source)
    assert any("may be off" in warning for warning in close.warnings) == (source == "options")


@pytest.fixture(scope="module")
def told(sessions):
    bell_ns = sessions.close_ns(TODAY)
    market = market_from_chain(flat_chain(sessions, days=1), sessions)

    def told(stated=None, *, parity=5000, extra=0.0, spread=0.1, early_s=0, after_min=14):
        """Each option of the expired series is bid at its payoff and `extra`."""
        strikes = parity + np.array([-1.0, 4.0, 9.0])
        call, put = (
            np.maximum(s * (parity - strikes), 0) + np.array([extra, extra, 3]) for s in (1, -1)
        )
        expired = replace(
            market.slices[0],
            near=np.column_stack([strikes, call, call + spread, put, put + spread]),
            settles_ns=bell_ns,
            quoted_ns=bell_ns - early_s * SECOND_NS,
        )
        at_ns = bell_ns + after_min * MINUTE_NS
        made = replace(market, as_of_ns=at_ns, spot=5000.0, index_close=stated, expired=expired)
        points, source, warnings = index_close(made, sessions)
        doubt = "".join(warnings).partition("that day ")[2].partition(". `premwatch")[0]
        return points, source, doubt

    return told


BEFORE_THE_BELL = "still holds 2 points of time value, so its quotes are from before the bell"


@pytest.mark.parametrize(
    ("stated", "fields", "close"),
    [
        (5004.126, {}, (5004.13, "index", "")),
        (5006, {}, (5006, "stated", "says 5,000.00")),
        (5006, {"after_min": 15}, (5006, "index", "")),
        (5006, {"spread": 3}, (5006, "stated", "is quoted wide")),
        (5006, {"after_min": -1}, (None, None, "")),
        (5370, {"after_min": 15}, (5370, "index", "")),
        (5380, {"after_min": 15}, (5000, "parity", "")),
        (None, {"parity": 5070}, (5070, "parity", "")),
        (None, {"parity": 5080}, (None, None, "says 5,080.00, far from the next expiry")),
        (None, {"extra": 0.9, "spread": 2, "early_s": 120}, (5000, "parity", "")),
        (None, {"extra": 1.1}, (5000, "options", BEFORE_THE_BELL)),
        (None, {"early_s": 121}, (5000, "options", "was last quoted 2 minutes early")),
        (
            None,
            {"early_s": 840, "parity": 5010},
            (5010, "options", "was last quoted 14 minutes early"),
        ),
    ],
)
def test_a_close_in_doubt_has_a_lesser_source_and_the_reason(told, stated, fields, close):
    assert told(stated, **fields) == close
