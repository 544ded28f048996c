from datetime import date
from math import comb, exp, hypot, log

import numpy as np
import pytest
from scipy.integrate import quad

from premwatch.processors.quotes.slices import build_slices
from premwatch.quant.premia import all_premia, expiry_premia
from tests.quant.made import made
from tests.support.lognormal import SPOT, black_quotes

DAY = date(2024, 9, 20)


def slice_of(sessions, variance, strikes, discount=1.0, spot=SPOT):
    quotes = black_quotes(DAY, variance, 0, strikes=strikes, discount=discount, spot=spot)
    return build_slices(quotes, sessions.settlement_ns)[0]


def test_premia_and_moments_match_a_lognormals_closed_forms(sessions):
    variance, discount = 0.02, 0.98
    strikes = np.arange(1000.0, 16000.0, 10.0)
    piece = slice_of(sessions, variance, strikes, discount)
    assert (piece.forward, piece.discount) == pytest.approx((SPOT / discount, discount), rel=1e-9)
    found = expiry_premia(piece, SPOT, 0, np.inf)

    def moment(j):
        """D · E[(R − R_f)ʲ], from E[Xⁱ] = exp(i(i−1)σ²/2) for X = R/R_f."""
        terms = (
            comb(j, i) * (-1) ** (j - i) * exp(i * (i - 1) * variance / 2) for i in range(j + 1)
        )
        return sum(terms) / discount ** (j - 1)

    # Prices under 0.01 have no bid and count as nothing, which the highest moments feel most.
    assert found.moments[:3] == pytest.approx([moment(j) for j in (2, 3, 4)], rel=2e-3)
    assert found.moments[3:] == pytest.approx([moment(j) for j in (5, 6)], rel=1e-2)
    assert found.svix == pytest.approx(moment(2), rel=1e-4)
    assert found.lvix == pytest.approx(variance / 2, rel=1e-4)


@pytest.mark.parametrize("spot", [5000.0, 5006.0, 5012.5])
def test_coarse_strikes_do_not_fake_a_premium_wherever_the_forward_lies(sessions, spot):
    variance = 5e-4
    piece = slice_of(sessions, variance, np.arange(4000.0, 6000.0, 25.0), spot=spot)
    # The plain trapezoid is off by up to 0.08 bp here.
    assert expiry_premia(piece, spot, 0, np.inf).svix == pytest.approx(np.expm1(variance), abs=3e-7)


def evenly(strikes, forward=5000.0):
    """The price at a discount of 0.9, if the index ends anywhere within 400 of the forward."""
    return 0.9 * (400 - abs(strikes - forward)) ** 2 / 1600


GRID = np.arange(4700.0, 5301, 20)


def test_the_integrals_between_two_strikes_are_exact_where_the_density_is_flat():
    forwards = (5000.0, 5007.0, 4981.0)
    slices = [made(GRID, evenly(GRID, f), forward=f, discount=0.9) for f in forwards]
    for forward, found in zip(forwards, all_premia(slices, 4900, 4760, 5280), strict=True):

        def integral(weight, f=forward):
            return quad(lambda k: weight(k, f) * evenly(k, f), 4760, 5280, points=[f])[0]

        moments = [
            j * (j - 1) / 4900**j * integral(lambda k, f, j=j: (k - f) ** (j - 2))
            for j in range(2, 7)
        ]
        assert found.moments[:2] == pytest.approx(moments[:2], rel=1e-9, abs=0)
        assert found.moments[2:] == pytest.approx(moments[2:], rel=2e-4, abs=0)
        assert found.lvix == pytest.approx(integral(lambda k, f: 1 / k) / 4900, rel=1e-8, abs=0)


def tent(strikes, reach=100, **more):
    """The index ends `reach` above or below 5000, so the put's price is a straight line."""
    return made(strikes, (reach - abs(np.array(strikes) - 5000)) / 2, **more)


@pytest.mark.parametrize("strikes", [(4910, 5090), (4910, 4920, 4990, 5020, 5080, 5090)])
@pytest.mark.parametrize(
    ("low", "high", "area"),
    [(0, np.inf, 4950), (4940, 5025, 2100 + 1093.75), (5020, 5060, 1200), (4940, 4980, 1200)],
)
def test_the_range_may_end_between_strikes_or_past_them(strikes, low, high, area):
    for found in all_premia([tent(strikes), tent(strikes)], 5000, low, high):
        assert found.svix == pytest.approx(2 * area / 5000**2, rel=1e-9)


def doubt(*slices, span=(0, np.inf), **streamed):
    """The last slice's standard error of ∫ Q dK."""
    return all_premia(slices, 5000, *span, **streamed)[-1].svix_noise * 5000**2 / 2


def test_noise_is_that_of_mids_that_are_uniform_in_their_spreads():
    half = np.zeros(17)
    half[[0, 3]] = 0.3, 2
    # The last strike stands for 5 points, and one inside for 10.
    expected = hypot(5 * 0.6, 10 * 4) / 12**0.5
    assert doubt(tent(range(4920, 5081, 10), half=half)) == pytest.approx(expected)


def test_the_bend_between_two_strikes_is_in_doubt_by_its_whole_area():
    piece = made(GRID, evenly(GRID), discount=0.9)
    each = 20 * (evenly(5000) + evenly(5020)) / 2 - quad(evenly, 5000, 5020)[0]
    assert doubt(piece, piece, span=(4840, 5160)) == pytest.approx(each * 16**0.5)


def hole(width, dear, cheap):
    """The area between the chord across a hole and an exponential fall."""
    fall = quad(lambda x: dear * exp(-x / width * log(dear / cheap)), 0, width)[0]
    return width * (dear + cheap) / 2 - fall


WITH_HOLES = [4910, 4920, 4980, 4990, 5000, 5010, 5020, 5080, 5090]


@pytest.mark.parametrize(
    ("span", "holes"), [((0, np.inf), 2), ((4980, 5021), 1), ((4979, 5020), 1), ((4980, 5020), 0)]
)
def test_each_hole_in_the_range_adds_the_doubt_that_is_over_a_tenth_of_a_bp(span, holes):
    usual = 0.1e-4 * 5000**2 / 2
    found = doubt(tent([4901, 5000, 5099]), tent(WITH_HOLES), span=span)
    assert found == pytest.approx(holes * (hole(60, 40, 10) - usual), abs=1e-6)
    assert doubt(tent(WITH_HOLES), tent(range(4990, 5011, 5)), span=span) < 1e-6


def test_in_a_dear_expiry_a_hole_counts_beyond_a_hundredth_of_the_premium():
    piece = tent(5000 + 4 * (np.array(WITH_HOLES) - 5000), 400)
    assert doubt(piece) == pytest.approx(2 * (hole(240, 160, 40) - 0.01 * (400**2 - 40**2) / 2))


@pytest.mark.parametrize(("ask", "usual"), [(None, 12.5), (np.nan, 12.5), (0, 12.5), (0.9, 125)])
def test_in_a_stream_a_tenth_of_that_counts_where_the_hole_has_no_quote(ask, usual):
    strikes = [4920, 4930, 4945, 4970, 4980, 4990, 5000, 5010, 5020]
    piece = tent([k for k in strikes if k != 4945 or ask is not None])
    if ask is not None:
        piece.kept[2], piece.bid[2], piece.ask[2] = False, np.nan, ask
    expected = max(hole(40, 35, 15) - usual, 0)
    assert doubt(tent(strikes), piece, streamed=True) == pytest.approx(expected, abs=1e-6)
    assert doubt(piece) < 1e-6


@pytest.mark.parametrize(
    ("strikes", "area"), [((5000, 5020, 5090), 2475), ((4990, 5020, 5090), 2950)]
)
def test_the_forward_may_lie_at_or_next_to_the_first_strike(strikes, area):
    for found in all_premia([tent(strikes), tent(strikes)], 5000, 0, np.inf):
        assert found.svix == pytest.approx(2 * area / 5000**2, rel=1e-9)
