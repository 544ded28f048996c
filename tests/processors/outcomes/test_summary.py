from datetime import date

import numpy as np
import pytest
from scipy.stats import chi2

from premwatch.processors.outcomes.summary import summarize, variance_ratio
from premwatch.records.outcomes import Outcome


def test_returns_of_one_size_give_the_chi_square_interval():
    ratio, low, high = variance_ratio(np.full(20, 2.0), np.ones(20))
    assert (ratio, low, high) == pytest.approx((2, *(40 / chi2.isf([0.05, 0.95], 20))))


@pytest.mark.parametrize(
    ("events", "freedom", "least"), [(3, 99, 0.88), (50, 99, 0.88), (50, 6, 0.8)]
)
def test_the_interval_holds_the_true_ratio_about_nine_times_in_ten(events, freedom, least):
    rng, held = np.random.default_rng(events), []
    for _ in range(600):
        priced = np.exp(rng.normal(0, 0.7, events))
        shocks = rng.standard_t(freedom, events) ** 2 * (freedom - 2) / freedom
        _, low, high = variance_ratio(1.3 * priced * shocks, priced)
        held.append(low <= 1.3 <= high)
    assert least < np.mean(held) < 0.96


def test_one_crash_leaves_the_interval_few_degrees_of_freedom():
    # The residuals are 6, −2, −2 and −2, so ν = 2 · 8² / 48.
    _, *interval = variance_ratio(np.array([8.0, 0, 0, 0]), np.full(4, 0.5))
    assert interval == pytest.approx(4 * 8 / 3 / chi2.isf([0.05, 0.95], 8 / 3))


def day(priced, made, result=0.0, multiple=None, source="index"):
    return Outcome(
        kind="cpi",
        date=date(2024, 6, 12),
        title="CPI",
        priced_by="chain",
        move_pct=priced,
        multiple=multiple,
        straddle_pct=1,
        straddle_estimated=True,
        return_pct=made,
        return_source=source,
        straddle_result_pct=result,
    )


def test_three_events_are_summed_up_to_four_decimals():
    days = [day(1, -1, 1 / 3, 4 / 3, "options"), day(4 / 3, 0, 0), day(3, 4, 2 / 3)]
    made = summarize("cpi", days)
    assert (made.median_move_pct, made.median_multiple, made.missing) == (1.3333, 1.3333, {})
    assert made.variance_ratio == 1.4434  # 17 / (10 + 16/9)
    assert made.inside_share == made.straddle_paid_share == 0.6667
    assert made.mean_straddle_result_pct == made.median_straddle_result_pct == 0.3333
    assert made.returns_from_options == 1


@pytest.mark.parametrize(
    ("made", "verdict"),
    [
        (0.5, "The index moved less than was priced, beyond chance."),
        (1, "The ratio cannot be told from 1: these days may have been fairly priced."),
        (1.5, "The index moved more than was priced, beyond chance."),
    ],
)
def test_the_verdict_is_what_the_interval_says_of_one(made, verdict):
    found = summarize("cpi", [day(1, made)] * 20)
    interval = np.round(20 * made**2 / chi2.isf([0.05, 0.95], 20), 4).tolist()
    assert [found.variance_ratio_low, found.variance_ratio_high] == interval
    assert (found.verdict, list(found.missing)) == (verdict, ["median_multiple"])
