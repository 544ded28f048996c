from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest

from premwatch.processors.realized.day import measure_bars
from premwatch.processors.realized.tape import MAX_CANCELS
from premwatch.records.feed import MINUTE_BARS, Gap, Trades, exchange_code
from premwatch.records.times import HOUR_NS, MINUTE_NS, SECOND_NS, new_york_ns, to_ns
from premwatch.settings.realized import RealizedSettings
from tests.support.trades import CPI_DAY, VARIANCE, cancels_of, measure, noisy_day, prints

# Both sides of the memory limit.
SIZES = pytest.mark.parametrize("count", [6000, 60_000])
LIMIT = {"max_trades": 10_000}


def at(hour, minute=0):
    return new_york_ns(CPI_DAY, time(hour, minute))


@pytest.mark.parametrize("count", [4000, 24_000])
def test_the_bias_on_noisy_paths_is_under_three_percent(sessions, count):
    # 400 days leave a standard error of 0.65%.
    days = (noisy_day(sessions, count=count, seed=seed, venues={"P": 1}) for seed in range(400))
    mean = np.mean([measure(sessions, trades, **LIMIT).rv for trades in days])
    assert mean == pytest.approx(VARIANCE, rel=0.03)


@SIZES
def test_neither_order_nor_batching_nor_copies_change_the_day(sessions, count):
    trades, rng = noisy_day(sessions, count=count), np.random.default_rng(1)
    rows = rng.permutation(np.r_[np.arange(count), rng.integers(0, count, count // 3)])
    batches = map(trades.take, np.split(rows, np.sort(rng.integers(0, len(rows), 300))))
    whole = measure(sessions, trades, **LIMIT)
    assert measure(sessions, *batches, **LIMIT) == whole
    assert (whole.sampled_share < 1) == (count > 10_000)


@pytest.mark.parametrize("coded", [True, False])
def test_an_off_market_print_is_dropped_with_or_without_a_condition(sessions, coded):
    three = prints(at(12) + np.arange(3), [500.10, 515.90, 500.11])
    three = replace(three, excluded=np.array([False, coded, False]))
    assert measure(sessions, three) == measure(sessions, three.take([0, 2]))


def test_a_jump_that_holds_is_kept(sessions):
    trades = noisy_day(sessions)
    jumped = replace(trades, price=trades.price * np.where(trades.time_ns > at(14), 1.03, 1))
    added = measure(sessions, jumped).rv - measure(sessions, trades).rv
    assert added == pytest.approx(np.log(1.03) ** 2, rel=0.1)


@SIZES
@pytest.mark.parametrize("by", ["id", "time and price", "id, which the trades lack"])
def test_trades_cancelled_hours_later_are_removed(sessions, count, by):
    trades = noisy_day(sessions, count=count, ids=by == "id")
    wrong = (trades.time_ns > at(10)) & (trades.time_ns < at(10) + MINUTE_NS // 2)
    trades = replace(trades, price=np.where(wrong, trades.price + 5, trades.price))
    cancels = cancels_of(trades.take(wrong))
    if by == "id":
        cancels = replace(cancels, time_ns=cancels.time_ns + 7 * HOUR_NS, price=cancels.price * 0)
    elif by != "time and price":
        cancels = replace(cancels, trade_id=cancels.trade_id + 77)
    clean = measure(sessions, trades.take(~wrong), **LIMIT).rv
    assert measure(sessions, trades, **LIMIT).rv > 1.2 * clean
    assert measure(sessions, trades, cancels, trades.take(wrong), **LIMIT).rv == clean


def test_a_cancellation_spares_another_trade_of_the_same_time_and_price(sessions):
    trades = prints([at(10), at(11), at(11)], [500, 501, 501])
    trades = replace(trades, size=np.array([100.0, 100, 300]))
    assert measure(sessions, trades, cancels_of(trades.take([2]))).last_price == 501
    assert measure(sessions, trades, cancels_of(trades.take([1, 2]))).last_price == 500


def test_a_flood_of_cancellations_makes_the_day_partial(sessions):
    flood = cancels_of(prints(at(10) + np.arange(MAX_CANCELS + 1), np.ones(MAX_CANCELS + 1)))
    day = measure(sessions, noisy_day(sessions), flood)
    assert day.status == "partial"
    assert "10,000 cancellations" in day.warnings[0]


@pytest.mark.parametrize(
    "fault",
    [
        lambda t: replace(t, price=t.price * 0),
        lambda t: replace(t, price=t.price * np.inf),
        lambda t: replace(t, size=t.size * 0),
        lambda t: replace(t, excluded=~t.excluded),
        lambda t: replace(t, exchange=t.exchange * 0 + exchange_code("B")),
        lambda t: replace(t, time_ns=t.time_ns - HOUR_NS),
        lambda t: replace(t, time_ns=t.time_ns + 7 * HOUR_NS),
    ],
)
def test_trades_that_the_papers_leave_out_change_nothing(sessions, fault):
    trades, junk = noisy_day(sessions), prints(at(10) + np.arange(200), np.linspace(505, 520, 200))
    assert measure(sessions, trades, junk).rv > 2 * VARIANCE
    assert measure(sessions, trades, fault(junk)).rv == measure(sessions, trades).rv


def test_off_exchange_prints_serve_only_when_no_exchange_does(sessions):
    off = prints(at(10) + np.arange(2000), [500] * 2000, "D")
    for count, venue in ((789, "D"), (790, "Q")):
        on = prints(at(10) + np.arange(count), [500] * count, "Q")
        assert measure(sessions, off, on).exchange == venue


def test_a_half_day_is_complete_at_one_and_ignores_the_afternoon(sessions):
    eve = date(2024, 12, 24)
    trades = noisy_day(sessions, eve)
    afternoon = prints(sessions.close_ns(eve) + np.arange(99) * MINUTE_NS, np.arange(400, 499))
    day = measure(sessions, trades, afternoon, day=eve)
    assert (day.status, day.half_day, day.end.hour) == ("complete", True, 12)
    assert day.rv == measure(sessions, trades, day=eve).rv


@pytest.mark.parametrize(
    ("start", "end", "said"),
    [
        (at(9), at(10), "start at 10:00"),
        (at(15, 30), at(16), "end at 15:29"),
        (at(12), at(13), "60 minutes are in gaps"),
    ],
)
def test_a_day_with_a_part_missing_says_so(sessions, start, end, said):
    trades = noisy_day(sessions)
    day = measure(sessions, trades.take((trades.time_ns < start) | (trades.time_ns > end)))
    assert day.status == "partial"
    assert said in day.warnings[0]
    assert day.coverage == pytest.approx(
        1 - (end - max(start, at(9, 30))) / 6.5 / HOUR_NS, abs=0.01
    )


def test_short_gaps_are_recorded_once_and_leave_the_day_complete(sessions):
    trades, cut = noisy_day(sessions), Gap("trades", at(11), at(11, 3), "connection lost")
    minute = (trades.time_ns - at(11)) // MINUTE_NS
    day = measure(sessions, trades.take(~np.isin(minute, [0, 1, 2, 120, 121])), gaps=[cut])
    assert day.status == "complete"
    assert [(gap.reason, gap.end.hour) for gap in day.gaps] == [
        ("connection lost", 11),
        ("no trades", 13),
    ]


def test_a_gap_that_the_feed_filled_in_afterwards_costs_nothing(sessions):
    day = measure(
        sessions, noisy_day(sessions, count=200_000), gaps=[Gap("trades", at(11), at(12), "")]
    )
    assert (day.status, len(day.gaps)) == ("complete", 1)


def test_in_the_morning_the_variance_is_that_of_the_part_gone_by(sessions):
    days = (noisy_day(sessions, seed=seed) for seed in range(300))
    early = [measure(sessions, t.take(t.time_ns < at(10, 9)), closed=False) for t in days]
    assert {day.status for day in early} == {"in_progress"}
    assert np.mean([day.rv for day in early]) == pytest.approx(VARIANCE / 10, rel=0.08)


def test_one_price_gives_no_variance_and_says_why(sessions):
    day = measure(sessions, Trades.concat([prints([at(10)], [500.0])] * 2))
    assert (day.rv, day.status) == (None, "partial")
    assert day.missing["rv"] == "fewer than two usable prices"


STEP = 1e-4


def climb(seconds, exchange="P"):
    """Trades at those seconds after the open, each STEP above the last in the log."""
    price = 500 * np.exp(STEP * np.arange(len(seconds)))
    return prints(at(9, 30) + np.array(seconds) * SECOND_NS, price, exchange)


@pytest.mark.parametrize(
    ("first", "last", "intervals", "fault"),
    [
        (300, 23_100, 78, None),
        (301, 23_399, 77, "its prices start at 09:35 New York time"),
        (0, 11_700, 39, "its prices end at 12:45 New York time"),
        (0, 23_099, 77, "its prices end at 15:54 New York time"),
    ],
)
def test_a_day_that_misses_over_five_minutes_at_an_end_has_a_grid_for_its_part(
    sessions, first, last, intervals, fault
):
    count = 10 * (intervals + 1)
    day = measure(sessions, climb(np.linspace(first, last, count).astype(int)))
    # Each return spans ten steps, and any grid covers 780/789 of its steps, as a whole day's does.
    assert day.rv == pytest.approx((10 * STEP) ** 2 * (count - 1) / 10 * 780 / 789)
    share = (last - first) / 23_400
    assert day.volatility_pct == pytest.approx(100 * np.sqrt(252 * day.rv / share))
    assert day.warnings == ((f"2024-05-15 is partial: {fault}.",) if fault else ())
    assert (day.coverage, day.method, day.half_day) == (round(share, 4), "trades", False)
    assert day.missing == {}


@pytest.mark.parametrize("count", [78, 79])
def test_a_complete_day_needs_79_prices(sessions, count):
    trades = climb(np.linspace(0, 23_399, count).astype(int))
    fault = "2024-05-15 is partial: it has only 78 usable prices."
    assert measure(sessions, trades, gap_s=3600).warnings == (fault,) * (count == 78)
    running = measure(sessions, trades, gap_s=3600, closed=False)
    assert (running.status, running.warnings) == ("in_progress", ())


def test_a_running_day_already_says_that_it_started_late(sessions):
    day = measure(sessions, climb([1800, 1801]), closed=False)
    assert day.warnings == ("2024-05-15 is partial: its prices start at 10:00 New York time.",)
    # Ten sums of one return each, all of which span the one step.
    assert day.rv == pytest.approx(STEP**2 * (780 / 789) / (10 / 19))


@pytest.mark.parametrize(
    ("silent", "gaps", "whole"), [(59, 0, 1), (60, 1, 1), (1170, 1, 1), (1171, 1, 0)]
)
def test_a_silent_minute_is_a_gap_and_gaps_may_take_a_twentieth(sessions, silent, gaps, whole):
    seconds = np.r_[np.arange(0, 1801, 30), np.arange(1801 + silent, 23_400, 30)]
    outside = Gap("trades", at(9), at(9, 30), "before the open")
    day = measure(sessions, climb(seconds), gaps=[outside])
    start_ns = at(10) + SECOND_NS
    found = [(to_ns(gap.start), to_ns(gap.end)) for gap in day.gaps]
    assert found == [(start_ns, start_ns + silent * SECOND_NS)] * gaps
    assert day.coverage == pytest.approx((seconds[-1] - silent * gaps) / 23_400, abs=1e-4)
    assert day.warnings == ("2024-05-15 is partial: 20 minutes are in gaps.",) * (not whole)


def test_the_twenty_longest_gaps_are_listed_in_order_of_time(sessions):
    day = measure(sessions, climb(np.cumsum(np.arange(100, 126))))
    assert [(gap.end - gap.start).seconds for gap in day.gaps] == list(range(105, 125))


@pytest.mark.parametrize(("code", "name"), [(0, None), (7, "7"), (-(2**63), str(-(2**63)))])
def test_an_exchange_without_a_name_is_given_by_its_number(sessions, code, name):
    assert measure(sessions, replace(climb([0]), exchange=np.array([code]))).exchange == name


@pytest.mark.parametrize(("count", "squares"), [(1, None), (2, 1), (391, 9710 / 5)])
def test_a_feed_of_minute_bars_gives_five_minute_returns(sessions, count, squares):
    """390 steps hold 386 returns of five steps, and two each of one to four."""
    trades = climb(np.minimum(60 * np.arange(count), 23_399))
    day = measure(sessions, replace(trades, exchange=np.full(count, MINUTE_BARS)))
    assert (day.method, day.exchange) == ("bars", None)
    assert day.rv == (squares and pytest.approx(squares * STEP**2))


def from_bars(sessions, minutes, length, first_open=500.0, day=CPI_DAY):
    start_ns = sessions.open_ns(day) + np.array(minutes) * MINUTE_NS
    close, settings = 500 * np.exp(STEP * np.arange(1, len(minutes) + 1)), RealizedSettings()
    return measure_bars(day, start_ns, length * MINUTE_NS, first_open, close, sessions, settings)


@pytest.mark.parametrize(("length", "squares"), [(1, 9710 / 5), (5, 78), (60, 7)])
def test_bars_give_five_minute_returns_or_their_own(sessions, length, squares):
    day = from_bars(sessions, minutes := range(0, 390, length), length)
    assert (day.rv, day.status, day.coverage) == (pytest.approx(squares * STEP**2), "complete", 1)
    assert (day.open_price, day.last_price) == pytest.approx(
        (500, 500 * np.exp(STEP * len(minutes)))
    )
    assert (day.gaps, day.prices) == ((), len(minutes) + 1)


@pytest.mark.parametrize("no_open", [0.0, np.nan])
def test_without_an_open_the_first_bars_move_is_lost(sessions, no_open):
    day = from_bars(sessions, [0, 30], 30, no_open)
    assert (to_ns(day.start), to_ns(day.end), day.rv) == (
        at(10),
        at(10, 30),
        pytest.approx(STEP**2),
    )
    lone = from_bars(sessions, [0], 30, no_open)
    assert (lone.rv, lone.volatility_pct, lone.coverage) == (None, None, 0)


def test_missing_bars_are_a_gap(sessions):
    (gap,) = from_bars(sessions, [10, 30, 35], 5).gaps
    assert (to_ns(gap.start), to_ns(gap.end), gap.reason) == (at(9, 45), at(10), "no bars")


def test_a_half_days_volatility_is_at_the_pace_of_a_whole_session(sessions):
    day = from_bars(sessions, range(0, 210, 5), 5, day=date(2024, 12, 24))
    assert day.volatility_pct == pytest.approx(100 * STEP * np.sqrt(78 * 252))
