from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from premwatch.processors.quotes.book import Book
from premwatch.processors.quotes.slices import build_slices
from premwatch.quant.strip import strip_of
from premwatch.records.contracts import parse_symbol
from premwatch.records.feed import Quotes
from premwatch.records.market import Unusable
from premwatch.records.times import HOUR_NS
from premwatch.records.underlying import NDX
from tests.support.lognormal import SPOT, black_quotes

DAY = date(2024, 6, 21)


def put(strike):
    return parse_symbol(f"SPXW240621P{strike * 1000:08d}")


def requoted(sessions, changes):
    """The slice after some puts, by strike, are quoted again."""
    book = Book(10_000)
    book.apply(black_quotes(DAY, 5e-4, 1))
    bid, ask = np.array(list(changes.values()), float).T
    book.apply(Quotes(np.full(len(bid), 2), np.array([put(k) for k in changes]), bid, ask))
    return book.reprice(2, sessions.settlement_ns)[1][0]


def kept(piece, strike):
    return bool(piece.kept[piece.strikes == strike][0])


@pytest.mark.parametrize(("quote", "reason"), [((5.2, 5.0), "crossed"), ((5.2, 0), "zero_ask")])
def test_a_faulty_quote_is_counted_and_the_earlier_one_does_not_live_on(sessions, quote, reason):
    piece = requoted(sessions, {4850: quote})
    assert piece.dropped == {reason: 1}
    assert 4850 not in strip_of(piece).strikes


@pytest.mark.parametrize(("ask", "stays"), [(10.0, False), (2.0, False), (0.6, True)])
def test_a_stub_is_dropped_and_a_merely_wide_quote_stays(sessions, ask, stays):
    around = {4725: (0.15, 0.25), 4730: (0.2, 0.3), 4735: (0.05, ask), 4740: (0.25, 0.35)}
    piece = requoted(sessions, around)
    assert kept(piece, 4735) is stays
    assert piece.dropped.get("stub", 0) == (not stays)


@pytest.mark.parametrize("factor", [0.5, 2.0])
@pytest.mark.parametrize("strike", [4850, 4995])
def test_only_the_quote_that_makes_an_arbitrage_is_dropped(sessions, strike, factor):
    quotes = black_quotes(DAY, 5e-4, 1)
    price = float(quotes.bid[quotes.contract == put(strike)][0]) * factor
    piece = requoted(sessions, {strike: (price, price + 0.02)})
    assert piece.dropped == {"arbitrage": 1} and not kept(piece, strike)
    assert piece.forward == pytest.approx(SPOT, abs=1e-6)


def test_a_single_zero_bid_does_not_end_the_wing(sessions):
    bids = {4700: 0.1, 4695: 0, 4690: 0.05, 4685: 0, 4680: 0.05}
    piece = requoted(sessions, {strike: (bid, 0.15) for strike, bid in bids.items()})
    assert kept(piece, 4690) and kept(piece, 4680)


def ladder(low, high, variance=5e-4, time_ns=1, day=DAY, **more):
    return black_quotes(day, variance, time_ns, strikes=np.arange(low, high + 1.0, 5), **more)


@pytest.mark.parametrize(("before_ns", "count"), [(7 * HOUR_NS, 3), (7 * HOUR_NS - 1, 9)])
def test_ten_strikes_are_needed_and_in_the_last_session_those_without_a_bid_count(
    sessions, before_ns, count
):
    quotes = ladder(4980, 5020, 2.5e-7, sessions.close_ns(DAY) - before_ns)
    (built,) = build_slices(quotes, sessions.settlement_ns)
    assert built.reason == f"only {count} usable strikes, and 10 are needed"
    (built,) = build_slices(quotes, sessions.settlement_ns, fewest=count)
    assert built.strikes[built.kept].tolist() == [4995, 5000, 5005]


def pair(sessions, strike, call, put, **options):
    """An expiry of one strike, whose call and put have these bids and asks."""
    bid, ask = np.array([call, put], float).T
    quotes = replace(ladder(strike, strike), bid=bid, ask=ask)
    return build_slices(quotes, sessions.settlement_ns, fewest=0, **options)[0]


@pytest.mark.parametrize("side", [1, -1])
def test_parity_needs_two_bids_or_one_and_an_ask_of_next_to_nothing(sessions, side):
    def forward(dear, cheap, **options):
        built = pair(sessions, 5000, *(dear, cheap)[::side], **options)
        if isinstance(built, Unusable):
            return built.reason
        assert (built.discount, built.rate_borrowed, built.dropped) == (1, True, {})
        return side * (built.forward - 5000)

    no_pair = "no strike has a usable call and put"
    assert forward((10, 10), (0, 0.5)) == 9.75
    assert forward((0.5, 1), (0.25, 0.75)) == 0.25
    assert forward((10, 10), (0, 0.55)) == forward((0, 0.1), (0, 0.1)) == no_pair
    assert forward((10, 10), (0, 2), underlying=NDX) == 9


def test_at_the_forward_the_call_is_the_one_out_of_the_money(sessions):
    piece = pair(sessions, 5000, (9, 11), (8, 12))
    assert (piece.forward, piece.bid[0], piece.ask[0]) == (5000, 9, 11)


@pytest.mark.parametrize(("low", "high", "discount"), [(4900, 5600, 0.95), (4990, 5010, 1)])
def test_a_dear_quote_at_the_money_is_an_arbitrage_at_the_expirys_own_rate(
    sessions, low, high, discount
):
    quotes = ladder(low, high, 0.01, discount=discount, spot=5002 * discount)
    for prices in (quotes.bid, quotes.ask):
        prices[quotes.contract == put(5000)] += 0.1
    (piece,) = build_slices(quotes, sessions.settlement_ns, fewest=2)
    assert (piece.dropped, kept(piece, 5000)) == ({"arbitrage": 1}, False)


def test_the_near_table_has_ten_strikes_on_each_side_of_the_forward(sessions):
    later = ladder(4900, 5100, day=date(2024, 6, 28), spot=5002.0)
    both = Quotes.concat([ladder(4980, 5030, spot=5002.0), later])
    first, second = build_slices(both, sessions.settlement_ns)
    assert first.near[:, 0].tolist() == list(range(4980, 5031, 5))
    assert second.near[:, 0].tolist() == list(range(4955, 5051, 5))
    assert second.near[0, 1:].tolist() == [
        later.bid[22],
        later.ask[22],
        later.bid[23],
        later.ask[23],
    ]


@pytest.mark.parametrize(("low", "high", "median"), [(4900, 5100, 42), (4900, 4995, 38)])
def test_an_expirys_time_is_the_median_of_the_quotes_around_its_forward(
    sessions, low, high, median
):
    """Each quote's time is its row. Where the strikes end first, the last quote counts again."""
    quotes = ladder(low, high, spot=5002.0)
    quotes = replace(quotes, time_ns=np.arange(len(quotes)))
    assert build_slices(quotes, sessions.settlement_ns)[0].quoted_ns == median


@pytest.mark.parametrize(("old", "one_time"), [(2, True), (3, False)])
def test_an_expiry_is_of_one_time_if_nineteen_in_twenty_quotes_are(sessions, old, one_time):
    quotes = ladder(4950, 5045, time_ns=9)
    quotes.time_ns[:old] = 1
    (piece,) = build_slices(quotes, sessions.settlement_ns)
    assert (piece.quoted_ns, piece.one_time) == (9, one_time)
