import math

import numpy as np
import pytest

from premwatch.quant.black import black_price
from premwatch.quant.vix import vix_index, vix_term


def index_of(tables, years, rates):
    terms = [vix_term(t, math.exp(-r * y)) for t, y, r in zip(tables, years, rates, strict=True)]
    return terms, vix_index(years, tuple(term.total_variance for term in terms))


def test_cboes_2014_example_comes_out_to_four_decimals(data):
    tables = [np.loadtxt(data / f"vix-example/2014_vix{name}term.dat") for name in ("near", "next")]
    terms, vix = index_of(tables, (35_924 / 525_600, 46_394 / 525_600), (0.000305, 0.000286))
    assert [round(term.forward, 5) for term in terms] == [1962.89996, 1962.40006]
    assert round(vix, 4) == 13.6858


def test_cboes_2009_example_comes_out_to_four_decimals(data):
    rows = np.loadtxt(data / "vix-example/2009_options.csv", delimiter=",", skiprows=1)
    tables = [rows[rows[:, 1] == days, 2:] for days in (9, 37)]
    assert round(index_of(tables, (9 / 365, 37 / 365), (0.0038, 0.0038))[1], 4) == 61.2180


def lognormal_table(strikes, total_vol, discount=1.0):
    calls, puts = (discount * black_price(1002.3, strikes, total_vol, put) for put in (False, True))
    return np.column_stack([strikes, calls, calls, puts, puts])


def test_a_flat_volatility_is_its_own_vix():
    strikes, years = np.arange(500.0, 2000.0), (25 / 365, 32 / 365)
    tables = [lognormal_table(strikes, 0.2 * y**0.5, math.exp(-0.05 * y)) for y in years]
    terms, vix = index_of(tables, years, (0.05, 0.05))
    assert terms[0].forward == pytest.approx(1002.3)
    assert vix == pytest.approx(20, abs=0.002)


@pytest.mark.parametrize("wing", ["put", "call"])
@pytest.mark.parametrize(
    ("bids", "counted"),
    [
        ((0.10, 0, 0.05, 0, 0.05), (0, 2, 4)),
        ((0.10, 0, 0, 0.05, 0.05), (0,)),
        ((0.10, 0.05, 0.05, 0, 0), (0, 1, 2)),
    ],
)
def test_a_wing_ends_at_two_zero_bids_in_a_row_and_not_at_one(wing, bids, counted):
    table = lognormal_table(np.arange(900.0, 1101.0, 10), 0.025)
    rows, column = (np.arange(4, -1, -1), 3) if wing == "put" else (np.arange(16, 21), 1)
    table[rows, column], table[rows, column + 1] = bids, 0.15
    without_the_rest = np.delete(table, np.delete(rows, counted), axis=0)
    one_less = np.delete(table, np.delete(rows, counted[:-1]), axis=0)
    assert vix_term(table, 1.0) == vix_term(without_the_rest, 1.0) != vix_term(one_less, 1.0)


def test_an_empty_wing_or_a_negative_variance_gives_nothing():
    assert vix_term(lognormal_table(np.arange(900.0, 1001.0, 10), 0.05), 1.0) is None
    assert vix_term(np.zeros((5, 5)), 1.0) is None
    assert vix_index((35 / 365, 36 / 365), (0.001, 0.002)) is None


def small_table():
    quotes = [(20.2, 0.2), (11, 1), (4, 0.5), (0.5, 7), (0.2, 20.2)]
    return np.array([[80.0 + 10 * n, c, c, p, p] for n, (c, p) in enumerate(quotes)])


def test_five_strikes_give_cboes_sum_less_the_forwards_gap_to_the_strike_below():
    term = vix_term(small_table(), 1.0)
    strip = 10 * (0.2 / 80**2 + 1 / 90**2 + 2.25 / 100**2 + 0.5 / 110**2 + 0.2 / 120**2)
    assert (term.forward, term.total_variance) == pytest.approx((103.5, 2 * strip - 0.035**2))
    assert vix_term(small_table() / 10, 1.0).total_variance == pytest.approx(term.total_variance)


def test_the_forward_comes_from_the_strike_whose_call_and_put_are_closest():
    table = small_table()
    table[2:4, 1:] = [[9, 9, 3, 3], [3, 3, 9.5, 9.5]]
    table[1, 1:] = [7, 7, 0.5, 0.5]
    assert vix_term(table, 1.0).forward == 106


@pytest.mark.parametrize("bid", [1, 3], ids=["call", "put"])
def test_an_option_without_a_bid_does_not_set_the_forward(bid):
    table = small_table()
    table[0, 1:] = 0.2
    table[0, bid] = 0
    assert vix_term(table, 1.0).forward == 103.5
