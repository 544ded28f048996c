import numpy as np
import pytest

from premwatch.processors.term.lvix import lvix_rates
from premwatch.records.market import Market
from tests.quant.made import NOW, black

STRIKES = np.arange(2000, 12000, 25)
MONTH = 365 / 12
OUTSIDE = "No usable expiry lies on each side of this maturity."


def expiry(days, bp, root="SPX", strikes=STRIKES):
    """A lognormal's LVIX premium is half its variance."""
    return black(strikes, (2e-4 * bp) ** 0.5, days=days, root=root)


def rates(*slices):
    return lvix_rates(Market(NOW, 5000.0, slices, "test"))


def test_the_first_month_is_drawn_from_zero_only_to_an_expiry_within_40_days():
    assert rates(expiry(40, 40))[0].lvix_bp == pytest.approx(MONTH, rel=2e-5)
    assert rates(expiry(40.5, 40))[0].lvix_bp is None
    first, second, third = rates(expiry(60, 60), expiry(100, 100))[:3]
    assert first.missing == dict.fromkeys(("lvix_bp", "spot_pct", "forward_pct"), OUTSIDE)
    assert second.missing == {"forward_pct": "The month before has no premium."}
    assert (second.spot_pct, third.forward_pct) == pytest.approx((3.65, 3.65), rel=1e-4)


def test_a_premium_that_falls_has_no_forward_rate():
    second = rates(expiry(MONTH, 30), expiry(70, 20))[1]
    why = "The premium falls over this month, which is a fault in the quotes."
    assert (second.forward_pct, second.missing) == (None, {"forward_pct": why})


def test_weeklies_count_only_where_there_are_not_two_monthlies():
    slices = [expiry(10, 10), expiry(MONTH, 25, "SPXW"), expiry(40, 40)]
    assert rates(*slices)[0].lvix_bp == pytest.approx(MONTH, rel=1e-4)
    assert rates(*slices[:2])[0].lvix_bp == pytest.approx(25, rel=1e-4)


def test_a_second_expiry_past_a_year_stands_in_for_one_without_wings_but_no_third():
    first, cut = expiry(30, 3), [expiry(n, 40, strikes=STRIKES[110:130]) for n in (370, 380)]
    assert rates(first, cut[0], expiry(400, 40))[-1].lvix_bp == pytest.approx(36.5, rel=1e-4)
    assert rates(first, *cut, expiry(400, 40))[-1].lvix_bp is None
