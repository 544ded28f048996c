import csv
from dataclasses import replace
from datetime import date, time
from itertools import groupby

import numpy as np
import pytest

from premwatch.calendar.schedule import shipped_schedule
from premwatch.calendar.sessions import Sessions
from premwatch.feeds.files import read_chain
from premwatch.processors.premia.memory import Memory
from premwatch.processors.premia.pricing import calendar_point, price_unranked
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.contracts import expiry_id
from premwatch.records.feed import Chain, Quotes
from premwatch.records.market import Unusable
from premwatch.records.times import HOUR_NS, MINUTE_NS, SECOND_NS, new_york_ns
from premwatch.settings.pricing import PricingSettings
from tests.processors.premia.test_forward import june
from tests.support.lognormal import (
    DAY_VARIANCE,
    STRIKES,
    TODAY,
    black_quotes,
    by_end,
    flat_chain,
    priced,
)

CPI = date(2024, 6, 12)
DAY_BP = DAY_VARIANCE * 1e4


def abnormal(calendar):
    return [p.abnormal_svix_bp for p in calendar.periods if p.status == "ok"]


def test_every_reference_premium_is_matched(data, sessions):
    with (data / "reference_premia.csv").open() as file:
        chains = groupby(csv.DictReader(file), lambda row: (row["file"], row["trade_date"]))
        for (name, day), rows in chains:
            chain = read_chain(data / name, sessions, as_of=day if "untitled" in name else None)
            calendar = priced(chain, sessions)
            assert str(calendar.trade_date) == day
            for period, row in zip(calendar.periods, rows, strict=True):
                assert (str(period.end), period.trading_days) == (
                    row["end"],
                    int(row["trading_days"]),
                )
                assert period.svix_bp == pytest.approx(float(row["svix_bp"]), abs=0.15)
                assert period.lvix_bp == pytest.approx(float(row["lvix_bp"]), abs=0.15)
                wanted = float(row["abnormal_svix_bp"])
                assert period.abnormal_svix_bp == pytest.approx(wanted, abs=0.20)


def test_the_march_2020_chain_shows_no_friday_spikes(data, sessions):
    chain = read_chain(data / "chains/cboe-table/2020-03-22.dat.gz", sessions)
    periods = by_end(priced(chain, sessions))
    # Without a common range these read 23.0 and 24.8.
    assert periods[date(2020, 4, 3)].svix_bp < 21 and periods[date(2020, 4, 17)].svix_bp < 18
    assert all(p.level is None for end, p in periods.items() if end.weekday() == 4)


def test_an_event_is_recovered_labelled_and_ranked_on_the_published_baseline(sessions):
    calendar = priced(flat_chain(sessions, extra={CPI: 1e-4}), sessions, fit="published")
    period = by_end(calendar)[CPI]
    assert [event.kind for event in period.events] == ["cpi", "fomc"]
    assert (period.svix_bp, period.abnormal_svix_bp) == pytest.approx((1.5, 1), abs=0.002)
    assert (period.lvix_bp, period.iep_bp) == pytest.approx((0.75, 2.67 * 1.5), abs=0.005)
    assert period.implied_move_pct == pytest.approx(1, abs=0.002)
    assert (period.percentile, period.level, calendar.baseline) == (96.1, "high", "published")
    assert [p.end for p in calendar.periods if p.level] == [CPI]


def test_every_null_has_a_reason(sessions):
    calendar = priced(flat_chain(sessions, sessions.close_ns(TODAY) - HOUR_NS), sessions)
    for period in calendar.periods:
        nulls = {name for name in period.__struct_fields__ if getattr(period, name) is None}
        assert nulls - {"level", "ranked_kind"} == period.missing.keys()


@pytest.mark.parametrize("minutes", [-389, -200, -30, -1, 0, 5, 1000])
def test_premia_stay_flat_all_day_and_across_the_close(sessions, minutes):
    calendar = priced(
        flat_chain(sessions, sessions.close_ns(TODAY) + minutes * MINUTE_NS), sessions
    )
    whole = [period for period in calendar.periods if period.status == "ok"]
    assert [period.svix_bp for period in whole] == pytest.approx([DAY_BP] * 18, abs=0.003)
    assert abnormal(calendar) == pytest.approx([0] * 18, abs=0.003)
    first = calendar.periods[0]
    assert (first.status, first.end == TODAY) == ("in_progress", True) or minutes >= 0
    assert (first.percentile is None) == (minutes < 0)


@pytest.mark.parametrize(("seconds", "alive"), [(-1, True), (0, False), (300, False)])
def test_a_same_day_option_lives_until_the_close(sessions, seconds, alive):
    close_ns = sessions.close_ns(TODAY)
    chain = flat_chain(sessions, close_ns - 60 * SECOND_NS)
    calendar = priced(replace(chain, as_of_ns=close_ns + seconds * SECOND_NS), sessions)
    assert (TODAY in by_end(calendar)) is alive and calendar.refusal is None


def test_the_two_roots_of_a_third_friday_are_two_expiries(sessions):
    day = date(2026, 12, 18)
    at_ns = new_york_ns(day, time(11))
    quotes = Quotes.concat([black_quotes(day, 4e-5, at_ns, root=r) for r in ("SPX", "SPXW")])
    (piece,) = market_from_chain(Chain(at_ns, quotes, ""), sessions).slices
    assert (piece.root, piece.settles_ns - at_ns) == ("SPXW", 5 * HOUR_NS)


@pytest.mark.parametrize(("sign", "partner"), [(-1, date(2024, 6, 26)), (1, date(2024, 6, 25))])
def test_a_negative_forward_is_flagged_with_the_period_that_shares_its_expiry(
    sessions, sign, partner
):
    extra = {date(2024, 6, 25): sign * 0.6e-4, date(2024, 6, 26): -sign * 0.6e-4}
    calendar = priced(flat_chain(sessions, extra=extra), sessions)
    faults = [period for period in calendar.periods if period.status == "fault"]
    assert [period.end for period in faults] == sorted(extra)
    assert by_end(calendar)[partner].svix_bp == pytest.approx(1.1, abs=0.01)
    assert not any(period.level for period in calendar.periods)


def test_a_short_expiry_listed_only_as_far_as_it_is_bid_stays(sessions):
    listed = {date(2024, 6, 11): STRIKES[abs(STRIKES - 5000) < 140]}
    calendar = priced(flat_chain(sessions, strikes=listed), sessions)
    assert [p.svix_bp for p in calendar.periods] == pytest.approx([DAY_BP] * 18, abs=0.003)


def test_an_expiry_on_a_day_closed_at_short_notice_makes_no_empty_period(sessions):
    closure = date(2024, 6, 25)
    calendar = priced(flat_chain(sessions, extra={closure: -DAY_VARIANCE}), Sessions([closure]))
    assert closure not in by_end(calendar)
    assert {period.trading_days for period in calendar.periods} == {1}


def test_under_five_periods_give_no_abnormal_premium(sessions):
    calendar = priced(flat_chain(sessions, days=4), sessions)
    assert abnormal(calendar) == [None] * 4
    assert "fewer than 5" in calendar.periods[0].missing["percentile"]


@pytest.mark.parametrize(("spot", "left_out"), [(5000.0, False), (4950.0, True)])
def test_a_silent_expiry_is_left_out_only_if_the_index_has_moved(sessions, spot, left_out):
    chain, day = flat_chain(sessions), date(2024, 6, 13)
    old = black_quotes(day, 3 * DAY_VARIANCE, chain.as_of_ns - MINUTE_NS, spot=spot)
    fresh = chain.quotes.take(~np.isin(chain.quotes.contract, old.contract))
    streamed = replace(chain, quotes=Quotes.concat([fresh, old]), instant=False)
    assert (day not in by_end(priced(streamed, sessions))) is left_out


def test_short_expiries_borrow_the_rate_of_long_ones(sessions):
    now_ns, rate = sessions.close_ns(TODAY), 0.05
    far = black_quotes(date(2025, 6, 10), 0.02, now_ns, discount=np.exp(-rate))
    quotes = Quotes.concat([black_quotes(CPI, 1e-4, now_ns), far])
    short, long = market_from_chain(Chain(now_ns, quotes, ""), sessions).slices
    assert (short.rate_borrowed, long.rate_borrowed) == (True, False)
    assert short.discount == pytest.approx(np.exp(-rate * 2 / 365))


def test_a_schedule_that_ends_inside_the_horizon_is_warned_of(sessions):
    calendar = priced(flat_chain(sessions, sessions.close_ns(date(2028, 1, 3))), sessions)
    assert "schedule ends" in calendar.warnings[0] and "events sync" in calendar.warnings[0]


def test_a_day_of_results_week_says_that_results_are_not_listed(sessions):
    calendar = priced(flat_chain(sessions, sessions.close_ns(date(2027, 1, 4))), sessions)
    assert "company results only to 2026-12-09" in calendar.warnings[0]
    unlisted = {str(period.end): period.unlisted_kinds for period in calendar.periods}
    assert (unlisted["2027-01-06"], unlisted["2027-01-28"]) == ((), ("earnings",))


def test_an_event_hidden_by_the_first_of_week_indicator_on_its_eve_is_warned_of(sessions):
    dear = (CPI, date(2024, 6, 17), date(2024, 6, 24), date(2024, 7, 1), date(2024, 7, 8))
    eve = sessions.close_ns(date(2024, 6, 11))
    chain = flat_chain(sessions, eve, extra=dict.fromkeys(dear, 0.3e-4))
    assert priced(chain, sessions).periods[0].level == "elevated"
    calendar = priced(chain, sessions, fit="published")
    assert calendar.periods[0].abnormal_svix_bp == pytest.approx(0, abs=0.01)
    assert calendar.periods[0].event_bp == pytest.approx(
        0.3, abs=calendar.periods[0].uncertainty_bp
    )
    assert "hides most of the 2024-06-12 event" in calendar.warnings[0]


def test_a_range_that_misses_part_of_a_crisis_premium_is_warned_of(sessions):
    days = sessions.between(TODAY, date(2024, 8, 1))
    listed = dict.fromkeys(days, np.arange(3500.0, 11005.0, 5))
    chain = flat_chain(sessions, extra=dict.fromkeys(days, 3.5e-3), strikes=listed)
    assert "understated" in priced(chain, sessions).warnings[0]


def test_when_most_expiries_stall_while_the_index_moves_none_of_them_is_mixed_in(sessions):
    before = flat_chain(sessions)
    now_ns, days = (
        before.as_of_ns + MINUTE_NS,
        sessions.between(date(2024, 6, 11), date(2024, 6, 14)),
    )
    moved = [black_quotes(d, n * 0.35e-4, now_ns, spot=5010.0) for n, d in enumerate(days, 1)]
    wings = before.quotes.take(slice(None, None, 2 * len(STRIKES)))
    quotes = Quotes.concat(
        [before.quotes, replace(wings, time_ns=wings.time_ns + MINUTE_NS), *moved]
    )
    calendar = priced(Chain(now_ns, quotes, "", instant=False), sessions)
    assert "its quotes stopped while the index moved" in calendar.refusal


def test_a_file_without_zero_bids_gives_the_same_premia(sessions):
    chain = flat_chain(sessions)
    calendar = priced(replace(chain, quotes=chain.quotes.take(chain.quotes.bid > 0.05)), sessions)
    assert [p.svix_bp for p in calendar.periods] == pytest.approx([DAY_BP] * 18, abs=0.005)
    assert calendar.warnings == ()


@pytest.fixture(scope="module")
def unranked(sessions):
    week = june(sessions, dict.fromkeys((11, 12, 13, 14, 17, 18), 0.5))

    def unranked(count=6, lost=(), root="SPXW", late_s=0, **settings):
        """`lost` are the reasons of further expiries, a day apart from the 19th."""
        unusable = [
            Unusable(expiry_id(root, date(2024, 6, day)), 0, why, {"crossed": 2})
            for day, why in enumerate(lost, 19)
        ]
        at_ns = week.as_of_ns + late_s * SECOND_NS
        market = replace(week, as_of_ns=at_ns, slices=week.slices[:count], unusable=unusable)
        given = market, sessions, shipped_schedule(), PricingSettings(**settings)
        return price_unranked(*given, memory=Memory((TODAY,)))

    return unranked


def test_a_chain_is_refused_once_over_two_thirds_of_its_expiries_are_lost(unranked):
    assert unranked(2, "abcd").refusal is None
    refused = unranked(2, "abbbccd")
    assert refused.refusal.startswith(
        "Too few usable quotes: 7 of the 9 expiries up to 2024-07-08 cannot be priced: b (3); "
        "c (2). Check the feed"
    )
    assert refused.dropped_quotes["crossed"] == 14


def test_a_chain_without_an_afternoon_expiry_says_which_date_it_was_read_at(unranked):
    settled = "Every contract had settled by 2024-06-10 16:00. Check the date (--as-of)."
    assert unranked(0).refusal == settled
    assert unranked(0, "a", "SPX").refusal.startswith(
        "No SPXW expiry lies between 2024-06-10 16:00 and 2024-07-08,"
    )


def test_the_horizon_includes_its_last_day(unranked):
    assert [point.end.day for point in calendar_point(unranked(horizon_days=7)).periods][-1] == 17


def test_the_memory_is_listed_only_if_a_normal_was_fitted(unranked):
    assert (unranked().memory, unranked(4).memory) == ((TODAY,), ())


def test_the_published_fit_is_not_said_to_hide_an_event_that_costs_no_more(unranked):
    assert unranked(fit="published").warnings == unranked(4, fit="published").warnings == ()


def test_quotes_over_five_minutes_old_are_called_stale(unranked):
    stale = "Stale: most quotes date from 2024-06-10 16:00."
    assert [stale in unranked(late_s=late).warnings for late in (300, 301)] == [False, True]
