from datetime import date, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import shipped_schedule
from premwatch.processors.premia.baseline import Baseline
from premwatch.processors.premia.distributions import PUBLISHED, Distribution, shipped
from premwatch.records.calendar import Calendar, Period
from premwatch.records.times import DAY_NS, from_ns
from premwatch.settings.pricing import PricingSettings
from tests.support.lognormal import TODAY, by_end, flat_chain, priced

CPI = date(2024, 6, 12)


def close(sessions, day, abnormal_of):
    periods = []
    for end in sessions.between(day + timedelta(1), day + timedelta(12)):
        start_ns, end_ns = sessions.close_ns(sessions.shift(end, -1)), sessions.close_ns(end)
        value = abnormal_of(day, end)
        periods.append(
            Period(
                start=from_ns(start_ns),
                end=end,
                settles=from_ns(end_ns),
                trading_days=1,
                events=shipped_schedule().between(end_ns - DAY_NS, end_ns),
                abnormal_svix_bp=value,
                abnormal_lvix_bp=value / 2,
                event_bp=value,
                event_lvix_bp=value / 2,
            )
        )
    as_of = from_ns(sessions.close_ns(day))
    return Calendar(as_of=as_of, trade_date=day, baseline="published", periods=tuple(periods))


def history(sessions, count, abnormal_of=lambda day, end: end.day / 10):
    return [close(sessions, sessions.shift(TODAY, -n), abnormal_of) for n in range(1, count + 1)]


def test_the_published_80th_percentile_is_interpolated():
    assert PUBLISHED.quantile(80) == pytest.approx(0.15)
    assert (PUBLISHED.percentile(-9), PUBLISHED.percentile(9)) == (5, 99.92)


def test_percentile_inverts_quantile_and_ties_take_their_middle():
    sample = np.random.default_rng(0).normal(size=200)
    distribution = Distribution.of(sample)
    for percentile in (3, 50, 80, 99):
        assert distribution.quantile(percentile) == pytest.approx(np.percentile(sample, percentile))
        assert distribution.percentile(distribution.quantile(percentile)) == pytest.approx(
            percentile
        )
    assert Distribution.of([-1, 0, 0, 0, 1]).percentile(0) == 50


@pytest.mark.parametrize(("days", "name"), [(59, "published"), (60, "history")])
def test_sixty_trade_dates_replace_the_published_baseline(sessions, days, name):
    baseline = Baseline.from_closes(history(sessions, days), TODAY)
    calendar = priced(flat_chain(sessions, extra={CPI: 1e-4}), sessions, baseline)
    assert (calendar.baseline, calendar.baseline_days) == (name, days)
    assert calendar.baseline_share == (days - 20) / 40 and by_end(calendar)[CPI].level is None


def test_the_day_ranked_later_days_and_near_expiries_are_no_part_of_the_baseline(sessions):
    def marked(day, end):
        return 99.0 if day >= TODAY or (end - day).days < 7 else 1.0

    closes = history(sessions, 60, marked)
    closes += [close(sessions, sessions.shift(TODAY, n), marked) for n in (0, 1)]
    baseline = Baseline.from_closes(closes, TODAY)
    assert (baseline.days, baseline.history.quantile(100)) == (60, 1.0)


@pytest.mark.parametrize(("days", "ranked"), [(140, False), (190, True)])
def test_an_event_is_ranked_among_its_kind_once_there_are_eight(sessions, days, ranked):
    baseline = Baseline.from_closes(history(sessions, days), TODAY)
    period = by_end(priced(flat_chain(sessions, extra={CPI: 4e-4}), sessions, baseline))[CPI]
    assert (period.ranked_kind, period.kind_percentile) == (
        ("cpi", 100) if ranked else (None, None)
    )


def test_the_change_is_from_the_last_close(sessions):
    baseline = Baseline.from_closes(history(sessions, 2, lambda day, end: day.day / 10), TODAY)
    period = by_end(priced(flat_chain(sessions, extra={CPI: 1e-4}), sessions, baseline))[CPI]
    assert period.change_bp == pytest.approx(period.event_bp - 0.7)
    assert period.event_bp == pytest.approx(1, abs=0.01)


def test_a_measure_is_ranked_against_its_own_history_or_not_at_all(sessions):
    chain = flat_chain(sessions, extra={CPI: 1e-4})
    alone = priced(chain, sessions, measure="lvix", fit="published")
    assert {period.percentile for period in alone.periods} == {None}
    assert "no premium alert can fire" in alone.warnings[0]

    closes = history(sessions, 60)
    own = Baseline.from_closes(closes, TODAY, PricingSettings(measure="lvix"))
    svix = priced(chain, sessions, Baseline.from_closes(closes, TODAY)).thresholds_bp
    lvix = priced(chain, sessions, own, measure="lvix").thresholds_bp
    assert lvix["high"] == pytest.approx(svix["high"] / 2)


def test_a_period_counts_from_a_week_ahead_and_its_event_once_it_is_past(sessions):
    closes = [close(sessions, CPI - timedelta(7), lambda day, end: (end - day).days)]
    period = next(each for each in closes[0].periods if each.end == CPI)
    events = tuple(replace(period.events[0], id=str(n)) for n in range(8))
    closes = [replace(closes[0], periods=(replace(period, events=events),))]
    assert Baseline.from_closes(closes, CPI).kinds == {}
    assert Baseline.from_closes(closes, CPI + timedelta(1)).kinds["cpi"].quantile(50) == 7


@pytest.mark.parametrize(("measure", "last"), [("svix", 0), ("iep", 1)])
def test_a_close_with_a_fitted_iep_is_no_history_of_the_provisional_one(sessions, measure, last):
    closes = history(sessions, 2)
    closes[0] = replace(closes[0], iep_provisional=False)
    baseline = Baseline.from_closes(closes, TODAY, PricingSettings(measure=measure))
    assert baseline.last_close is closes[last]


@pytest.mark.parametrize(("share", "median"), [(0.9, None), (1, 2)])
def test_without_a_shipped_baseline_only_a_whole_history_ranks(share, median):
    found = Baseline(60, Distribution.of([1, 3]), share).distribution("lvix", "published")
    assert (found and found.quantile(50)) == median


def test_a_fitted_iep_scales_the_robust_baseline_by_the_papers_ratio():
    found = shipped("iep", "robust", iep_provisional=False)
    assert found.quantile(95) == pytest.approx(0.48 * 1.25 / 0.45, abs=0.01)
    assert Baseline().distribution("iep", "published", scale=2).quantile(95) == 0.45 * 2.67 * 2


def test_a_quantile_moves_by_a_tenth_for_each_day_beyond_it_and_the_order_is_kept():
    flat = Distribution.through(dict.fromkeys([0, 10, 50, 50.5, 90, 100], 0))
    spread = flat.towards(Distribution.through({0: -50, 100: 50}), 0.5, 50)
    assert spread.values.tolist() == pytest.approx([-10, -10, 0, 0.25, 10, 10])
    assert flat.towards(Distribution.of([1, 1]), 1, 10).values.tolist() == [0, 0.1, *[0.5] * 4]
