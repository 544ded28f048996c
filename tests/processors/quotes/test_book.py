from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from premwatch.processors.quotes.book import Book, latest_quotes
from premwatch.records.contracts import expiry_date
from premwatch.records.feed import Quotes
from premwatch.records.times import SECOND_NS
from tests.processors.quotes.test_slices import DAY, ladder, put
from tests.support.lognormal import black_quotes

DAYS = [date(2024, 6, day) for day in (11, 12, 13)]


@pytest.mark.parametrize("seed", range(5))
def test_the_book_is_the_same_as_a_dictionary_for_any_batching(seed):
    rng, size = np.random.default_rng(seed), 500
    contracts = rng.choice([put(strike) for strike in range(4000, 4040)], size)
    quotes = Quotes(rng.integers(1, 30, size), contracts, rng.random(size), rng.random(size))
    newest = {}
    for time_ns, contract, bid in zip(quotes.time_ns, contracts, quotes.bid, strict=True):
        if time_ns >= newest.get(contract, (0,))[0]:
            newest[contract] = time_ns, bid
    book = Book(100)
    for rows in np.split(np.arange(size), np.sort(rng.integers(0, size, 9))):
        book = Book(100, book.state())
        book.apply(quotes.take(rows))
    expected = [newest[contract][1] for contract in sorted(newest)]
    assert book.state().quotes.bid.tolist() == latest_quotes(quotes).bid.tolist() == expected


def test_a_full_book_refuses_new_contracts_and_still_updates_its_own():
    book, quotes = Book(100), black_quotes(DAY, 5e-4, 1)
    assert book.apply(quotes) == len(quotes) - 100
    assert book.apply(black_quotes(DAY, 6e-4, 2).take(slice(100))) == 0
    assert set(book.state().quotes.time_ns) == {2}
    assert book.apply(quotes) == book.replace(quotes, instant=True) == len(quotes) - 100


def test_a_contract_that_comes_twice_in_a_row_counts_once():
    quotes = ladder(5000, 5005)
    for rows in ([0, 0, 1], [0, 2, 1, 2]):
        found = latest_quotes(quotes.take(rows)).contract
        assert found.tolist() == quotes.contract[sorted(set(rows))].tolist()


def expiry(day, time_ns=SECOND_NS, **more):
    return ladder(4900, 5100, time_ns=time_ns, day=date(2024, 6, day), **more)


@pytest.fixture
def book():
    book = Book(1000)
    assert book.newest_ns == 0
    book.apply(Quotes.concat([expiry(11), expiry(12), expiry(13)]))
    return book


@pytest.fixture
def sliced(book, sessions):
    def sliced(time_ns=0, **options):
        """The days of the month of the live expiries, and of those sliced."""
        live, built = book.reprice(time_ns, sessions.settlement_ns, **options)
        return [expiry_date(each).day for each in live], [piece.date.day for piece in built]

    assert sliced() == ([11, 12, 13], [11, 12, 13])
    return sliced


def test_only_expiries_with_news_are_sliced_again(book, sliced):
    one = expiry(11).take([0])
    book.apply(Quotes.concat([one, expiry(12, SECOND_NS - 1)]))
    assert sliced()[1] == []
    later = replace(one, time_ns=one.time_ns + 1)
    wider = replace(one, ask=one.ask + 1)
    for news in (
        wider,
        replace(wider, bid=one.bid - 1),
        replace(later, bid=one.bid - 1, ask=wider.ask),
    ):
        book.apply(Quotes.concat([one, news]))
        assert sliced()[1] == [11]
    book.apply(Quotes.concat([expiry(11, 2 * SECOND_NS), expiry(13, 2 * SECOND_NS)]))
    assert [sliced()[1], sliced()[1], sliced(everything=True)[1]] == [[11, 13], [], [11, 12, 13]]


def test_a_preview_shows_near_news_once_and_leaves_it_for_the_next_tick(book, sliced, sessions):
    news = Quotes.concat([expiry(day, 2 * SECOND_NS) for day in (12, 13)])
    for shown in ([12], []):
        book.apply(news)
        assert sliced(preview_until_ns=sessions.close_ns(DAYS[1]))[1] == shown
    assert sliced()[1] == [12, 13]
    for _ in range(2):
        book.apply(expiry(11, 2 * SECOND_NS))
    assert sliced(preview_until_ns=sessions.close_ns(DAYS[1]))[1] == [11]


def test_an_expiry_is_live_until_it_settles_and_forgotten_once_that_is_sure(sliced, sessions):
    first, second, _ = map(sessions.close_ns, DAYS)
    assert sliced(first, sure_ns=first - 1, everything=True) == ([12, 13], [12, 13])
    assert sliced()[0] == [11, 12, 13]
    assert sliced(first)[0] == sliced()[0] == [12, 13]
    assert sliced(second, bell_ns=second)[0] == sliced()[0] == [12, 13]


def test_a_stamp_over_ten_seconds_ahead_is_put_ten_seconds_back(book, sliced):
    book.apply(Quotes.concat([expiry(11, 110 * SECOND_NS), expiry(12, 110 * SECOND_NS + 1)]))
    sliced()
    book.restamp(100 * SECOND_NS)
    assert (set(book.state().quotes.time_ns // SECOND_NS), sliced()[1]) == ({110, 90, 1}, [12])
    assert book.newest_ns == 110 * SECOND_NS


@pytest.mark.parametrize("instant", [False, True])
def test_old_quotes_are_late_in_a_polled_chain_and_after_a_restart_but_not_in_a_snapshot(
    sessions, instant
):
    book, old, new = Book(1000), expiry(11), expiry(11, 99 * SECOND_NS, variance=1e-3)
    book.apply(Quotes.concat([old, expiry(12)]))
    book.reprice(0, sessions.settlement_ns)
    book = Book(1000, book.state())
    book.replace(Quotes.concat([old.take(slice(10)), new.take(slice(10, None))]), instant=instant)
    _, (piece,) = book.reprice(0, sessions.settlement_ns)
    assert (piece.late_bound == 0) == instant


def test_of_a_batch_out_of_order_the_newest_quote_counts():
    quotes = replace(ladder(5000, 5000).take([0, 0, 0]), time_ns=np.array([1, 3, 2]))
    assert latest_quotes(quotes).time_ns.tolist() == [3]
