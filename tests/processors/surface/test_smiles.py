from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from premwatch.processors.surface.smiles import QuotedSmile, describe, pooled_quality
from premwatch.quant.smile import Mixture
from premwatch.records.surface import FitQuality
from tests.quant.made import NOW, black, made


def strikes_at(call_deltas, total_vol=0.1):
    return 5000 * np.exp(total_vol**2 / 2 - total_vol * norm.ppf(call_deltas))


def described(piece, fitted_vol=0.1):
    flat = Mixture(np.ones(1), np.ones(1), fitted_vol)
    return describe(QuotedSmile.of(piece, NOW), flat, fitted_vol**2)


def test_the_fit_aims_at_mids_and_an_ask_without_a_bid_only_caps_the_price():
    bid, ask = np.array([0, 0, 10, 20, 40, 10]), np.array([0, 0.5, 12, 90, 40, 14])
    kept = np.array([0, 0, 1, 0, 1, 1], bool)
    piece = made(range(4700, 5201, 100), ask, bid=bid, ask=ask, kept=kept, discount=0.8)
    targets = QuotedSmile.of(piece, NOW).targets()
    assert 5000 * targets.strikes == pytest.approx([4800, 4900, 5100, 5200])
    assert 4000 * targets.prices == pytest.approx([0, 11, 40, 12])
    # A locked quote is taken to be a cent either way.
    assert 4000 * targets.tolerances == pytest.approx([1, 1, 0.008, 2])


@pytest.mark.parametrize(
    ("strikes", "days", "spans"),
    [
        ([4990, 5000], 0.01, True),
        ([4980, 4990, 5010], 1, True),
        ([5000, 5010], 1, False),
        ([4980, 4990], 1, False),
        ([4990, 5010], 0, False),
        ([], 1, False),
    ],
)
def test_a_smile_needs_a_put_a_call_and_time_to_run(strikes, days, spans):
    assert QuotedSmile.of(black(strikes, 0.01, days=days), NOW).spans_forward == spans


def test_a_smile_is_shown_in_yearly_volatilities_to_five_decimals():
    piece = black([4500, 4900, 5000, 5500], np.array([0.13, 0.1061728, 0.1, 0.09]), days=365 / 4)
    row = described(piece)
    assert row.days == pytest.approx(365 / 4)
    assert row.smile.mid_vol == (0.26, 0.21235, 0.2, 0.18)
    assert (row.atm_vol, row.put_25_vol, row.call_25_vol) == pytest.approx((0.2, 0.2, 0.2))
    assert QuotedSmile.of(piece, NOW).targets().atm_total_vol == pytest.approx(0.1)


def test_the_fit_is_judged_on_every_bid_quote_with_a_delta_of_5_to_50():
    strikes = strikes_at([0.955, 0.945, 0.75, 0.6, 0.51, 0.49, 0.25, 0.2, 0.055, 0.045])
    vols = np.array([0.1, 0.1, 0.11, 0.1, 0.1, 0.1, 0.08, 0.1, 0.1, 0.1])
    piece = black(strikes, vols, days=365 / 4, half=0.1)
    piece.kept[2], piece.bid[7] = False, 0
    fit = described(piece).fit
    assert (fit.quotes, fit.inside, fit.inside_share) == (6, 4, 4 / 6)
    assert fit.rmse_vol == pytest.approx(np.sqrt((0.02**2 + 0.04**2) / 6))


def test_a_figure_that_the_quotes_do_not_reach_is_missing_with_its_reason():
    row = described(black(strikes_at([0.8, 0.6, 0.3]), 0.1, days=365))
    why = "The quotes do not reach that delta."
    assert row.missing == {"call_25_vol": why, "skew_25": why}
    assert (row.put_25_vol, row.call_25_vol) == (pytest.approx(0.1), None)
    far = described(black(strikes_at([0.99, 0.01]), 0.1, days=365))
    assert far.missing == {"fit": "No quote has a delta of 5 to 50."}


def test_many_strikes_are_thinned_to_41_that_are_densest_at_the_money():
    strikes = np.array(described(black(range(3500, 7001, 5), 0.1)).smile.strike)
    assert (len(strikes), strikes[0], strikes[-1]) == (41, 3500, 7000)
    steps = np.diff(np.arcsinh(np.log(strikes / 5000) / 0.1))
    assert steps == pytest.approx(np.full(40, steps.mean()), rel=0.15)
    few = black(range(3000, 7001, 100), 0.1)
    assert described(few).smile.strike == tuple(few.strikes)
    assert 3000 not in described(replace(few, kept=few.strikes > 3000)).smile.strike


def test_the_surfaces_quality_weighs_each_expiry_by_its_quotes():
    parts = [
        FitQuality(quotes=quotes, inside=inside, inside_share=inside / quotes, rmse_vol=rmse)
        for quotes, inside, rmse in ((6, 5, 0.01), (2, 1, 0.05))
    ]
    pooled = pooled_quality(parts)
    assert (pooled.quotes, pooled.inside, pooled.inside_share) == (8, 6, 0.75)
    assert pooled.rmse_vol == pytest.approx(np.sqrt(np.mean([0.01**2] * 6 + [0.05**2] * 2)))


def test_the_option_struck_at_the_forward_is_a_call_whose_delta_is_over_50():
    assert described(black([4900, 5000, 5100], 0.1, half=0.1)).fit.quotes == 2
