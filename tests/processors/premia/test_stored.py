"""Closes of an earlier release, and the hand-over of the baseline to them."""

import json
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from premwatch.calendar.schedule import shipped_schedule
from premwatch.history.pricer import Pricer
from premwatch.processors.premia.baseline import Baseline
from premwatch.processors.premia.eve import next_event
from premwatch.processors.premia.normal import FAULT, FIELDS
from premwatch.processors.premia.stored import read_close
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.effects import PutClose
from premwatch.settings.pricing import PricingSettings
from tests.processors.premia.test_baseline import CPI, history
from tests.support import alerts
from tests.support.lognormal import TODAY, by_end, flat_chain, priced

NEW = {*FIELDS, "move_pct", "straddle_points", "straddle_pct", "record_percentile"}


def test_an_old_close_gains_the_figures_that_its_chain_gives_today(sessions):
    today = priced(flat_chain(sessions, extra={CPI: 1e-4}), sessions)
    old = msgspec.to_builtins(today)
    for period in old["periods"]:
        for fields in (period, period["missing"]):
            for name in NEW & fields.keys():
                del fields[name]
    read = read_close(TODAY, json.dumps(old).encode(), sessions, shipped_schedule())
    for derived, period in zip(read.periods, today.periods, strict=True):
        assert derived.vol_without_event_pct is None and derived.missing["vol_without_event_pct"]
        for name in {*FIELDS, "move_pct"} - {"vol_without_event_pct"}:
            assert getattr(derived, name) == pytest.approx(getattr(period, name), abs=2e-4)
        assert derived.straddle_pct is None and "did not price" in derived.missing["straddle_pct"]


def test_no_stored_day_moves_a_threshold_far(sessions):
    closes = history(sessions, 62, lambda _, end: 1.29 * (end.weekday() == 2))
    high = [
        Baseline.from_closes(closes[:n], TODAY).distribution("svix", "robust").quantile(95)
        for n in range(63)
    ]
    assert high[0] == high[20] == pytest.approx(0.48, abs=0.005) and high[60] == 1.29
    # The 80th percentile has the further to go, from 0.15, and takes the 95th with it.
    assert all(0 <= after - before < (1.29 - 0.15) / 20 for before, after in pairwise(high))


def test_four_calm_months_move_the_first_level_and_leave_the_last(sessions):
    calm = np.random.default_rng(0).normal(0, 0.05, 400)
    closes = history(sessions, 84, lambda _, end: calm[end.toordinal() % 400])
    found = Baseline.from_closes(closes, TODAY).distribution("svix", "robust")
    assert found.quantile(80) == pytest.approx(0.04, abs=0.02)
    assert 0.1 < found.quantile(95) < 0.4 and 1.8 < found.quantile(99) < 2.76


@pytest.mark.parametrize(("measure", "scale"), [("lvix", 0.5), ("iep", 2.67)])
def test_each_measure_is_ranked_from_the_first_day(sessions, measure, scale):
    chain = flat_chain(sessions, extra={CPI: 1e-4})
    svix, other = (priced(chain, sessions, measure=each) for each in ("svix", measure))
    assert other.thresholds_bp["high"] == pytest.approx(
        scale * svix.thresholds_bp["high"], rel=1e-3
    )
    period = by_end(other)[CPI]
    assert period.excess_bp(measure, "robust") == pytest.approx(scale, rel=0.02)
    assert [p.end for p in other.periods if p.level] == [CPI]


def test_a_fitted_iep_has_the_papers_own_distribution():
    found = Baseline().distribution("iep", "published", iep_provisional=False)
    assert [found.quantile(p) for p in (5, 25, 50, 75, 95)] == [-0.62, -0.10, 0, 0.14, 1.25]


def test_eight_expiries_are_fitted_with_a_warning(sessions):
    calendar = priced(flat_chain(sessions, extra={CPI: 1e-4}, days=8), sessions)
    assert by_end(calendar)[CPI].event_bp == pytest.approx(1, abs=0.03)
    assert "less sure" in calendar.warnings[0]


def test_overnight_quotes_have_a_smaller_first_normal(sessions):
    at_close, morning = sessions.close_ns(TODAY), sessions.open_ns(sessions.shift(TODAY, 1)) - 1
    firsts = [
        priced(flat_chain(sessions, at), sessions).periods[0].normal_bp
        for at in (at_close, morning)
    ]
    assert firsts[1] < firsts[0]


@pytest.mark.parametrize("kind", ["calendar", "iep", "daily"])
def test_an_unreadable_close_is_passed_over_and_named(sessions, settings, store, kind, caplog):
    day = sessions.shift(TODAY, -3)
    store.write([PutClose(kind, day, b'{"version": 1, "trade_date": 7')])
    calendar = Pricer(settings, sessions, store).calendar(
        market_from_chain(flat_chain(sessions, extra={CPI: 1e-4}), sessions)
    )
    assert by_end(calendar)[CPI].level == "high"
    assert f"{day} cannot be read" in calendar.warnings[-1] and str(day) in caplog.text


def test_the_published_fit_ranks_as_the_release_did(sessions):
    calendar = priced(flat_chain(sessions, extra={CPI: 1e-4}), sessions, fit="published")
    assert calendar.thresholds_bp == {"elevated": 0.15, "high": 0.45, "extreme": 2.4}
    assert PricingSettings().fit == "robust" and by_end(calendar)[CPI].event_bp is not None


def reread(sessions, calendar):
    body = msgspec.json.encode(calendar)
    return read_close(calendar.trade_date, body, sessions, shipped_schedule())


def test_an_old_close_has_a_move_unless_its_period_is_at_fault(sessions):
    old = alerts.calendar(at=alerts.december(2, 16))
    changes = (
        {"svix_bp": 0.25},
        {"svix_bp": 0},
        {"svix_bp": -1},
        {"svix_bp": None},
        {"status": "fault"},
    )
    periods = tuple(replace(p, **each) for p, each in zip(old.periods, changes, strict=False))
    read = reread(sessions, replace(old, periods=periods)).periods
    moves = [period.missing.get("move_pct", period.move_pct) for period in read]
    assert moves == [0.5, 0, FAULT, FAULT, FAULT] and "did not price" in read[0].missing["iep_bp"]


@pytest.mark.parametrize("strike", [None, 6000.0])
def test_old_break_evens_stand_only_where_a_listed_straddle_was_stored(sessions, strike):
    old = alerts.priced(at=alerts.december(9, 16))
    coming = replace(next_event(old, sessions), range_points=(1.0, 2.0), missing={})
    periods = (replace(old.periods[0], listed_strike=strike), *old.periods[1:])
    read = reread(sessions, replace(old, periods=periods, next_event=coming))
    assert read.next_event.range_points == (strike and (1, 2))
    assert ("range_points" in read.next_event.missing) is (strike is None)
    assert [period.normal_bp for period in read.periods] == [0.5] * len(periods)
