"""The variance forecast of each past day, against a twin that works through one day at a time."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from premwatch.processors.iep.history import Past, VarianceHistory, past_of, read_past
from premwatch.quant.arfima import Forecaster, fit_d
from premwatch.records.daily import Daily
from premwatch.records.iep import HORIZON_DAYS, Iep, IepHorizon
from premwatch.records.realized import RealizedDay
from tests.history.by_hand import FRIDAY, MONDAY, THURSDAY, TUESDAY, WEDNESDAY, WEEK, at


def moments(day, horizons=HORIZON_DAYS, **fields):
    whole = {"discount": 0.8, "moments": (0.08, 0, 0, 0, 0)} | fields
    rows = tuple(IepHorizon(days=days, trading_days=0, **whole) for days in horizons)
    return Iep(as_of=at("16:00", day), trade_date=day, horizons=rows, spot=4000.0)


def made_up(sessions, count, before=FRIDAY):
    """That many sessions of wandering variance, each with the index's close and its moments."""
    days, rng = [sessions.shift(before, -n) for n in range(count, 0, -1)], np.random.default_rng(0)
    rv = 5e-5 * np.exp(np.sin(np.arange(count) / 30) + rng.normal(0, 0.5, count))
    closes = 4000 * np.exp(np.cumsum(rng.normal(0, np.sqrt(rv))))
    variances, closes = (dict(zip(days, each.tolist(), strict=True)) for each in (rv, closes))
    return Past(before, variances, closes, {}, {day: moments(day) for day in days}), days


def without(values, days):
    return {day: value for day, value in values.items() if day not in days}


def test_the_past_ends_before_its_date_and_prefers_whole_measured_days_and_official_closes():
    daily = {day: Daily(trade_date=day, rv=1.0, close=5000.0) for day in WEEK[1:]}
    daily[WEDNESDAY] = Daily(trade_date=WEDNESDAY, rv=-1.0)
    realized = {
        day: RealizedDay(trade_date=day, rv=2.0, status=status, last_price=500.0)
        for day, status in ((TUESDAY, "complete"), (THURSDAY, "partial"), (FRIDAY, "complete"))
    }
    past = past_of(daily, {day: moments(day) for day in WEEK}, realized, FRIDAY)
    assert (past.variances, past.spy_closes) == ({TUESDAY: 2, THURSDAY: 1}, {TUESDAY: 500})
    assert past.index_closes == {MONDAY: 4000, TUESDAY: 5000, WEDNESDAY: 4000, THURSDAY: 5000}
    assert read_past({"daily": {FRIDAY: b"{"}}, FRIDAY).variances == {}


@pytest.mark.parametrize("fund", [False, True])
def test_kappa_is_the_slope_of_squared_30_day_returns_on_the_forecast(sessions, fund):
    """A constant variance is its own forecast. The closes start two months before it."""
    past, days = made_up(sessions, 300)
    level, variances = past.index_closes, dict.fromkeys(days[40:100] + days[101:], 1e-4)
    past = replace(past, variances={date(2023, 5, 28): 1.0} | variances)
    if fund:
        past = replace(past, index_closes=without(level, days[::3]), spy_closes=level)
    forecast = [1e-4 * sessions.count(day, day + timedelta(30)) for day in variances]
    moves = [
        level[day] / level[sessions.on_or_before(day - timedelta(30))] - 1 for day in variances
    ]
    (slope,), *_ = np.linalg.lstsq(np.c_[forecast], np.square(moves))
    model, path = VarianceHistory(past, sessions).model(3)
    assert (model.kappa, model.days, model.through) == (pytest.approx(slope), 259, THURSDAY)
    assert path == pytest.approx([1e-4] * 3)


@pytest.mark.parametrize(("pairs", "known"), [(199, False), (200, True)])
def test_kappa_needs_200_days_with_a_return(sessions, pairs, known):
    past, days = made_up(sessions, 230)
    history = VarianceHistory(replace(past, variances=dict.fromkeys(days[-pairs:], 1e-4)), sessions)
    assert (history.model(1)[0].kappa is not None) == known


def test_a_days_forecast_has_the_d_of_its_last_whole_year_and_the_kappa_of_its_own_past(sessions):
    past, days = made_up(sessions, 510)
    panel, rv = VarianceHistory(past, sessions).panel(), np.array(list(past.variances.values()))
    assert panel.variance_premium == pytest.approx(0.1 - panel.forecast)

    def forecast(row, d, horizon):
        steps = sessions.count(days[row], days[row] + timedelta(horizon))
        return Forecaster(rv[: row + 1], d).path(steps).sum()

    for year, rows in ((250, (10, 249, 498)), (500, (499, 509))):
        d, level, pairs = fit_d(rv[:year]), past.index_closes, {}
        for row, day in enumerate(days[: rows[-1] + 1]):
            if then := level.get(sessions.on_or_before(day - timedelta(30))):
                pairs[row] = forecast(row, d, 30), (level[day] / then - 1) ** 2
        for row in rows:
            x, y = np.transpose([pair for n, pair in pairs.items() if n <= max(row, 249)])
            expected = [x @ y / (x @ x) * forecast(row, d, horizon) for horizon in HORIZON_DAYS]
            assert panel.forecast[row] == pytest.approx(expected)


def test_a_day_over_five_sessions_after_the_last_variance_has_no_forecast(sessions):
    past, days = made_up(sessions, 257)
    past = replace(past, variances=without(past.variances, days[240:247]))
    assert VarianceHistory(past, sessions).panel().dates == days[:245] + days[247:]
    early = replace(past, ieps=without(past.ieps, days[9:]))
    assert VarianceHistory(early, sessions).panel().dates == days[:9]


@pytest.mark.parametrize(("short", "horizons", "first"), [(25, 5, 25), (26, 4, 0)])
def test_a_horizon_counts_if_nine_in_ten_days_reach_it(sessions, short, horizons, first):
    past, days = made_up(sessions, 251)
    past.ieps.update({day: moments(day, HORIZON_DAYS[:4]) for day in days[:short]})
    past.ieps[days[-1]] = moments(days[-1], discount=None)
    panel = VarianceHistory(past, sessions).panel()
    assert (panel.horizons, panel.dates) == (HORIZON_DAYS[:horizons], days[first:-1])
