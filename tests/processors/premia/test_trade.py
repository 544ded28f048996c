"""The figures that a trader holds against the screen, from files."""

import csv
import json
from math import log, pi, sqrt

import numpy as np
import pytest

from premwatch.feeds.files import read_chain
from premwatch.processors.premia.trade import break_evens, split, trade_figures
from premwatch.quant.straddle import Money
from premwatch.records.calendar import Period
from premwatch.records.market import Slice
from premwatch.records.times import YEAR_NS
from tests.support.alerts import START, calendar
from tests.support.cli import premwatch
from tests.support.plain_chains import N, expired_rows, rows, write

CLOSE, FOMC = "2026-09-14T16:00:00-04:00", {"2026-09-16": 0.015}
EVENING = "2026-09-14T18:00:00-04:00"


def printed(command, path, *flags):
    done = premwatch(command, path, "--format", "json", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write(tmp_path_factory.mktemp("trade") / "chain.csv", rows(CLOSE, 7503.0, FOMC))


def test_the_odds_and_both_volatilities_are_the_closed_forms(whole):
    first, fomc, *_ = printed("calendar", whole)["periods"]
    for size in (1, 2):
        down, up = (N(log(1 + side * size / 100) / 0.008 + 0.004) for side in (-1, 1))
        assert first[f"chance_down_{size}"] == pytest.approx(down, abs=5e-4)
        assert first[f"chance_up_{size}"] == pytest.approx(1 - up, abs=5e-4)
    assert fomc["chance_up_1"] is None and fomc["missing"]["chance_up_1"]
    with_it, without = (100 * sqrt((0.008**2 + sd**2) * 365 / 2) for sd in (0.015, 0.008))
    assert fomc["listed_vol_pct"] == pytest.approx(with_it, rel=1e-3)
    assert fomc["vol_without_event_pct"] == pytest.approx(without, rel=0.01)


def test_the_listed_trades_are_the_files_quotes_and_only_the_first_breaks_even(whole, tmp_path):
    quotes = [row for row in csv.DictReader(whole.open()) if row["strike"] == "7500"]

    def straddle(day, side):
        return sum(float(row[side]) for row in quotes if row["expiry"] == day)

    calendar = printed("calendar", whole)
    fomc, eve, day = calendar["periods"][1], "2026-09-15", "2026-09-16"
    assert (fomc["listed_strike"], fomc["spread_strike"]) == (7500, 7500)
    assert [fomc[f"listed_{s}"] for s in ("bid", "ask")] == pytest.approx(
        [straddle(day, "bid"), straddle(day, "ask")]
    )
    assert fomc["spread_bid"] == pytest.approx(straddle(day, "bid") - straddle(eve, "ask"))
    assert fomc["spread_ask"] == pytest.approx(straddle(day, "ask") - straddle(eve, "bid"))
    coming = calendar["next_event"]
    assert coming["range_points"] is None and "not listed" in coming["missing"]["range_points"]

    on_eve = printed("calendar", write(tmp_path / "e.csv", rows(f"{eve}T16:00-04:00", 7503, FOMC)))
    paid = (on_eve["periods"][0]["listed_bid"] + on_eve["periods"][0]["listed_ask"]) / 2
    assert on_eve["next_event"]["range_points"] == pytest.approx(
        [7500 - paid, 7500 + paid], abs=0.01
    )


def test_a_stale_leg_moves_no_straddle_and_three_commands_give_one(tmp_path):
    leg = {"expiry": "2026-09-15", "strike": 7500, "right": "P"}
    table = rows(CLOSE, 7503.0, FOMC, days=9)
    table = (r | {"bid": 16.0, "ask": 16.2} if leg.items() <= r.items() else r for r in table)
    path = write(tmp_path / "stale_leg.csv", table)
    found = [
        [period["straddle_pct"] for period in printed(command, path)["periods"]]
        for command in ("calendar", "straddles", "surface")
    ]
    assert found[0][:2] == pytest.approx([0.638, 1.197], abs=0.001)
    assert found[0] == found[1] == pytest.approx(found[2], abs=1e-4)


def test_a_straddle_beside_a_negative_period_is_withheld(tmp_path):
    narrow = list(rows(CLOSE, 7503.0, FOMC, days=4, width=0.01))
    cheap = [row | {"expiry": "2026-09-17"} for row in narrow if row["expiry"] == "2026-09-15"]
    table = [row for row in narrow if row["expiry"] != "2026-09-17"] + cheap
    first, *others = printed("straddles", write(tmp_path / "cheap.csv", table))["periods"]
    assert first["straddle_pct"] == pytest.approx(0.638, abs=0.001)
    assert [p["straddle_pct"] for p in others] == [None] * 3
    assert all("negative period" in p["missing"]["straddle_pct"] for p in others)


@pytest.mark.parametrize(
    ("expired", "close", "source", "warning"),
    [
        ([], None, None, None),
        ([*expired_rows(EVENING, 7521.4)], 7521.4, "parity", None),
        ([*expired_rows(EVENING, 7521.4, time_value=8)], 7521.4, "options", "time value"),
        ([*expired_rows(EVENING, 7100.0)], None, None, "far from the next expiry"),
    ],
)
def test_the_close_comes_from_the_expired_series_and_never_from_spot(
    tmp_path, expired, close, source, warning
):
    table = [*expired, *rows(EVENING, 7503.0, days=9)]
    calendar = printed("calendar", write(tmp_path / "evening.csv", table, spot=7530.0))
    assert calendar["index_close"] == (close and pytest.approx(close, abs=0.05))
    assert calendar["index_close_source"] == source
    doubts = [each for each in calendar["warnings"] if "index's close" in each]
    assert [warning in each for each in doubts] == ([True] if warning else [])


def test_real_eves_and_a_day_with_wide_quotes(data, sessions):
    eves = {
        "daily-2023/2023-03-09": (3900, 55.8, 56.8, 0.13, 0.30, 0.30, 0.13),
        "intraday/SPX/2026-07-28T1614": (7435, 56.7, 57.3, 0.04, 0.16, 0.14, 0.00),
    }
    for name, expected in eves.items():
        first = printed("calendar", data / f"chains/{name}.csv.gz")["periods"][0]
        assert [first[f"listed_{n}"] for n in ("strike", "bid", "ask")] == list(expected[:3])
        odds = [first[f"chance_{n}"] for n in ("down_2", "down_1", "up_1", "up_2")]
        assert odds == pytest.approx(expected[3:], abs=0.025)
    assert (
        read_chain(data / "chains/daily-2023/2023-03-09.csv.gz", sessions).index_close == 3918.3201
    )
    periods = printed("calendar", data / "chains/daily/2026-08-04.csv.gz")["periods"]
    assert 55 < next(p for p in periods if p["end"] == "2026-08-28")["straddle_points"] < 65


def traded(bp, near=(), below=(), faulty=()):
    """Expiries a year away, with these total variances at the money around a forward of 5,000."""
    none, tables = np.empty(0), [*near, *[()] * len(bp)][: len(bp)]
    slices = [
        Slice(0, YEAR_NS, 5000, 1, none, none, none, none, np.reshape(rows, (-1, 5)), 0, True)
        for rows in tables
    ]
    errors = np.array([3e-6, 4e-6, 0, 0, 0])[: len(bp)]
    money = Money(np.full(len(bp), 5000.0), np.array(bp) / 1e4, errors, np.array(below))
    return trade_figures(slices, money, 0, faulty)


def test_a_straddle_is_of_its_own_variance_with_half_its_relative_error():
    first, second = traded([1, 5])
    for figures, move, error in ((first, 1, 0.03 / 2), (second, 2, 0.05 / 4 / 2)):
        pct = move * sqrt(2 / pi)
        found = [figures[f"straddle_{name}"] for name in ("pct", "points", "error_points")]
        assert found == pytest.approx([pct, 50 * pct, 50 * pct * error], rel=1e-4)
    assert second["listed_vol_pct"] == pytest.approx(sqrt(5))


@pytest.mark.parametrize(
    ("bp", "faulty", "why"),
    [
        ([1, 2, 2, 3, 4], (), [None, "a negative", "a negative", "a negative", None]),
        ([1, 2], (False, True), [None, "a negative"]),
        ([1, np.nan, 3, 4], (), [None, "an expiry ", "an expiry ", None]),
    ],
)
def test_a_straddle_that_is_withheld_says_why(bp, faulty, why):
    missing = [split(figures)[1] for figures in traded(bp, faulty=faulty)]
    assert [each.get("straddle_pct", "")[:10] or None for each in missing] == why
    assert ["listed_vol_pct" in each for each in missing] == np.isnan(bp).tolist()
    assert all("listed_bid" in each for each in missing)


def test_a_spread_is_at_the_nearest_strike_that_both_expiries_quote():
    early = [[4990, 0.5, 0.5, 0.25, 0.25], [5005, np.nan, np.nan, 1, 2]]
    late = [[4990, 30, 31, 20, 22], [5005, 20, 21, 25, 27], [5020, 1, 2, 3, 4]]
    first, second, third = traded([1, 2, 3], [early, late])
    assert [second[f"listed_{name}"] for name in ("strike", "bid", "ask")] == [5005, 45, 48]
    assert [second[f"spread_{name}"] for name in ("strike", "bid", "ask")] == [4990, 49.25, 52.25]
    assert first["spread_bid"] == "no expiry comes before it"
    assert third["listed_bid"] == "no strike near the money has both a call and a put quoted"


def test_the_odds_are_of_ending_beyond_the_move_where_the_strikes_reach_it():
    values, missing = split(traded([1], below=[np.nan, 1 / 3, 0.75, 1])[0])
    assert [values[f"chance_{name}"] for name in ("down_1", "up_1", "up_2")] == [0.3333, 0.25, 0]
    assert missing["chance_down_2"] == "the strikes do not reach that far"


@pytest.mark.parametrize("lacks", [None, "listed_strike", "listed_bid", "listed_ask"])
def test_break_evens_are_the_strike_and_the_mid_to_the_cent(lacks):
    listed = {"listed_strike": 100, "listed_bid": 1, "listed_ask": 1.444}
    listed.pop(lacks, None)
    period = Period(start=START, end=START.date(), settles=START, trading_days=1, **listed)
    assert break_evens(calendar(), period) == (None if lacks else (98.78, 101.22))
