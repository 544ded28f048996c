from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest

from premwatch.calendar.schedule import Schedule, shipped_schedule
from premwatch.processors.premia.normal import FAULT, IN_PROGRESS
from premwatch.processors.premia.periods import forward_periods
from premwatch.records.iep import PROVISIONAL, IepWeights
from premwatch.records.times import new_york_ns
from tests.processors.premia.test_forward import NEAR, june

DAYS = (11, 12, 13, 14, 17, 18)


def periods_of(market, sessions, schedule=None, weights=PROVISIONAL, **more):
    given = market, market.slices, sessions, schedule or Schedule([])
    return forward_periods(*given, quantile=0.5, weights=weights, **more)[0]


@pytest.fixture(scope="module")
def week(sessions):
    return june(sessions, dict.fromkeys(DAYS, 0.5))


@pytest.mark.parametrize(("day", "hour", "begun"), [(11, 9, False), (12, 9, True), (12, 10, True)])
def test_a_period_begins_with_its_session_or_a_major_release(week, sessions, day, hour, begun):
    """CPI came on the 12th at 08:30."""
    now_ns = new_york_ns(date(2024, 6, day), time(hour))
    market = replace(week, as_of_ns=now_ns, slices=week.slices[day - 11 :])
    first = periods_of(market, sessions, shipped_schedule())[0]
    assert (first.start.day, first.start.hour) == ((day, hour) if begun else (10, 16))
    assert (first.trading_days, first.missing.get("abnormal_svix_bp")) == (
        1,
        IN_PROGRESS if begun else None,
    )


def test_the_published_fit_needs_five_periods_that_are_not_at_fault(week, sessions):
    assert periods_of(replace(week, slices=week.slices[:5]), sessions)[0].abnormal_svix_bp == (
        pytest.approx(0, abs=0.005)
    )
    faulty = june(sessions, dict.fromkeys(DAYS, 0.5) | {18: -0.2})
    reasons = [period.missing["abnormal_svix_bp"] for period in periods_of(faulty, sessions)]
    assert reasons == ["fewer than 5 periods to fit"] * 4 + [FAULT] * 2


def test_the_published_fit_is_by_the_day_and_allows_for_the_first_of_a_week(sessions):
    """The period to the 21st has two sessions, and 0.3 bp on top."""
    bp = {11: 0.4, 12: 0.2, 13: 0.2, 14: 0.2, 17: 0.4, 18: 0.2, 21: 0.7, 24: 0.4, 25: 0.2, 26: 0.2}
    found = [period.abnormal_svix_bp for period in periods_of(june(sessions, bp), sessions)]
    assert found == pytest.approx([0.3 * (day == 21) for day in bp], abs=0.005)


def test_an_expiry_that_is_left_out_is_named_by_the_period_around_it(week, sessions):
    market = replace(week, slices=week.slices[1::2])
    unusable = {date(2024, 6, day): "no quotes" for day in (11, 13, 14, 17)}
    periods = periods_of(market, sessions, unusable=unusable)
    assert [[day.day for day in period.left_out] for period in periods] == [[11], [13], [17]]


def test_a_fitted_iep_cannot_be_estimated_without_wings(sessions):
    market = june(sessions, dict.fromkeys(DAYS, 1), dict.fromkeys(DAYS, NEAR))
    weights = IepWeights(values=(2.0, -1.0), provisional=False)
    assert periods_of(market, sessions, weights=weights) == ()
    first = periods_of(market, sessions, weights=weights, mend=True)[0]
    assert (first.iep_bp, first.wings) == (None, "estimated")
    assert first.missing["iep_bp"] == "it needs the wings, which are not quoted"
    assert first.svix_bp == pytest.approx(1.12 + 0.1 * np.log(2), abs=0.01)
