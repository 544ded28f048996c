import numpy as np
import pytest

from premwatch.quant.wings import borrow_wings
from tests.quant.made import made

STRIKES = np.arange(4000, 6001, 100)
TENT = 1 - abs(STRIKES - 5000) / 1000


def whole(days, height):
    """Prices fall in straight lines from `height` at 5000 to nothing 1,000 points away."""
    return made(STRIKES, height * TENT, days=days)


def cut(days, height, rows=slice(6, 15)):
    return made(STRIKES[rows], height * TENT[rows], days=days)


@pytest.mark.parametrize(
    ("others", "own", "height", "error"),
    [
        ({1: 1, 2: 10, 6: 20, 7: 90}, 13, 13, 0.1 * 10),
        ({2: 10, 6: 20}, 25, 20, 0.1 * 10),
        ({2: 10, 6: 20}, 5, 10, 0.1 * 10),
        ({2: 20, 6: 10}, 11, 15, 0.1 * 10),
        ({2: 10, 6: 10}, 10, 10, 0),
        ({6: 20, 7: 90}, 5, 5, 0.3 * 20),
        ({1: 10, 2: 20}, 34, 34, 0.1 * 10),
        ({1: 10, 2: 20}, 12, 12, 0.1 * 10),
        ({1: 10, 2: 20}, 5, 10, 0.1 * 10),
        ({-1: 1, 0: 10, 1: 12, 2: 17, 3: 20, 5: 99}, 30, 30, 0.1 * 10),
    ],
)
def test_a_wing_lies_between_its_neighbours_or_on_the_line_through_the_last_ones(
    others, own, height, error
):
    """`error` is in units of the area under both missing wings of a tent of height 1."""
    mended, found = borrow_wings(cut(5, own), [whole(*each) for each in others.items()], 4000, 6000)
    expected = TENT * np.where(abs(STRIKES - 5000) > 400, height, own)
    assert mended.strikes.tolist() == STRIKES.tolist()
    assert mended.bid == pytest.approx(expected) and mended.ask == pytest.approx(expected)
    assert mended.kept.tolist() == (expected > 0).tolist()
    assert found == pytest.approx(error * 2 * (500 * 0.5 / 2))


@pytest.mark.parametrize("others", [{}, {1: 10}, {1: 10, 2: 20}])
def test_too_few_neighbours_or_too_long_a_line_lend_nothing(others):
    assert borrow_wings(cut(5, 36), [whole(*each) for each in others.items()], 4000, 6000) is None


def test_the_share_is_read_from_the_outer_half_of_each_quoted_wing():
    # From 200 to 400 points away, the neighbours' mean prices are 7 and 14.
    prices = [7.4, 8.4, 9.4, 50, 50, 50, 16.6, 12.6, 8.6]
    piece = made(STRIKES[6:15], prices, days=5)
    mended, _ = borrow_wings(piece, [whole(2, 10), whole(6, 20)], 4000, 6000)
    assert mended.bid[[5, 15]] == pytest.approx([6, 9])


def test_only_what_the_range_needs_is_borrowed_and_counts_in_the_error():
    others = [whole(2, 10), whole(6, 20)]
    mended, error = borrow_wings(cut(5, 15), others, 4600, 5700)
    assert (mended.strikes[0], mended.strikes[-1]) == (4600, 6000)
    assert error == pytest.approx(0.1 * 200 * (5 + 3) / 2)
    assert borrow_wings(cut(5, 15, slice(15)), others, 3000, 5700)[1] == pytest.approx(error)


def test_a_dropped_quote_past_the_last_kept_one_gives_way_to_the_borrowed_price():
    piece = cut(5, 15)
    piece.kept[0], piece.ask[0] = False, 99
    mended, _ = borrow_wings(piece, [whole(2, 10), whole(6, 20)], 4000, 6000)
    assert mended.ask == pytest.approx(15 * TENT)


def test_a_neighbour_is_worthless_past_its_last_strike():
    mended, _ = borrow_wings(cut(5, 15), [cut(2, 10, slice(3, 18)), whole(6, 20)], 4000, 6000)
    assert mended.bid[[2, 3, 17, 18]] == pytest.approx([2, 4.5, 4.5, 2])
