import csv
from datetime import date, time

import msgspec
import numpy as np
import pytest

from premwatch.calendar.schedule import Schedule, shipped_schedule
from premwatch.feeds.files import read_chain
from premwatch.feeds.simulator import SimConfig, Simulator
from premwatch.processors.quotes.market import market_from_chain
from premwatch.processors.surface.fitter import SurfaceFitter, surface_close, surface_point
from premwatch.processors.surface.vix import market_vix
from premwatch.quant import smile_fit
from premwatch.records.contracts import expiry_id
from premwatch.records.market import Market
from premwatch.records.surface import Surface
from premwatch.records.times import DAY_NS, YEAR_NS, new_york_ns
from tests.quant.made import NOW, black
from tests.support.smiles import MONDAY_CLOSE, ROUNDING, lognormal, market_of, worst_arbitrage

DAY = 0.5e-4
CPI_DAY = date(2024, 6, 12)
CPI_ONLY = Schedule(e for e in shipped_schedule().events if e.kind == "cpi")


def daily(sessions, extra, last=date(2024, 6, 28)):
    """Each trading day adds DAY to the variance, and those in `extra` add more."""
    days = sessions.between(date(2024, 6, 11), last)
    totals = np.cumsum([DAY + extra.get(day, 0) for day in days])
    return {day: lognormal(total) for day, total in zip(days, totals, strict=True)}


def flat(sessions, keys, vol=0.2, as_of_ns=MONDAY_CLOSE):
    def years(key):
        expiry = expiry_id(*key) if isinstance(key, tuple) else expiry_id("SPXW", key)
        return (sessions.settlement_ns(expiry) - as_of_ns) / YEAR_NS

    return {key: lognormal(vol**2 * years(key)) for key in keys}


def fit(market, sessions, schedule=CPI_ONLY):
    surface = SurfaceFitter(sessions).fit(market, schedule)
    # JSON turns NaN into null, so a surface that comes back equal held none.
    assert msgspec.json.decode(msgspec.json.encode(surface), type=Surface) == surface
    return surface


def by_end(surface):
    return {period.end: period for period in surface.periods}


def test_a_flat_market_has_one_volatility_everywhere(sessions):
    keys = [date(2024, 6, 14), date(2024, 7, 5), date(2024, 7, 12), ("SPX", date(2024, 9, 20))]
    surface = fit(market_of(flat(sessions, keys), sessions, rate=0.05), sessions)

    assert surface.vix == pytest.approx(20, abs=0.03)
    assert [tenor.days for tenor in surface.tenors] == [7, 30, 60, 90]
    vols = [row.atm_vol for row in (*surface.slices, *surface.tenors)]
    vols += [period.forward_vol for period in surface.periods]
    assert vols == pytest.approx([0.2] * 12, abs=3e-4)
    assert [row.skew_25 for row in surface.slices] == pytest.approx([0] * 4, abs=3e-4)
    assert surface.fit.inside_share == surface_point(surface).inside_share == 1
    assert surface.spot == pytest.approx(5001)
    for smile in (row.smile for row in surface.slices):
        assert np.all(np.less(smile.bid_vol, smile.mid_vol) & np.less(smile.mid_vol, smile.ask_vol))
        assert smile.mid_vol == pytest.approx([0.2] * len(smile.strike), abs=1e-4)


def test_a_crash_risk_gives_a_positive_skew(sessions):
    def crash(forward, strikes, is_put):
        price = lognormal(0.001)
        return 0.1 * price(0.91 * forward, strikes, is_put) + 0.9 * price(
            1.01 * forward, strikes, is_put
        )

    (row,) = fit(market_of({date(2024, 7, 12): crash}, sessions), sessions).slices
    assert row.put_25_vol > row.atm_vol > row.call_25_vol
    assert row.skew_25 == pytest.approx(row.put_25_vol - row.call_25_vol)


def test_an_events_implied_move_is_the_variance_it_adds(sessions):
    surface = fit(market_of(daily(sessions, {CPI_DAY: 0.008**2}), sessions), sessions)
    (move,) = surface.event_moves
    assert (move.event.kind, move.end) == ("cpi", CPI_DAY)
    assert move.implied_move_pct == pytest.approx(0.8, abs=0.005)
    assert move.ordinary_move_pct == pytest.approx(100 * DAY**0.5, abs=0.005)
    assert by_end(surface)[date(2024, 6, 20)].trading_days == 1


def test_a_weekends_variance_is_not_put_down_to_mondays_event(sessions):
    cpi = next(event for event in CPI_ONLY.events if event.date == CPI_DAY)
    monday = msgspec.structs.replace(cpi, time=cpi.time.replace(day=24), date=date(2024, 6, 24))
    mondays = dict.fromkeys(map(date, [2024] * 4, (6, 6, 7, 7), (17, 24, 1, 8)), DAY)
    mondays[monday.date] += 0.005**2
    market = market_of(daily(sessions, mondays, last=date(2024, 7, 8)), sessions)
    (move,) = fit(market, sessions, Schedule([monday])).event_moves
    assert move.implied_move_pct == pytest.approx(0.5, abs=0.01)


def test_an_event_priced_below_ordinary_days_has_no_move_and_says_why(sessions):
    (move,) = fit(market_of(daily(sessions, {CPI_DAY: -DAY / 5}), sessions), sessions).event_moves
    assert move.implied_move_pct is None
    assert "no higher than ordinary" in move.missing["implied_move_pct"]


def test_the_rest_of_today_is_not_compared_with_whole_days(sessions):
    noon = new_york_ns(CPI_DAY, time(12))
    models = {day: model for day, model in daily(sessions, {}).items() if day >= CPI_DAY}
    surface = fit(market_of(models, sessions, as_of_ns=noon), sessions, shipped_schedule())
    move = surface.event_moves[0]
    assert (move.event.kind, move.trading_days, move.implied_move_pct) == ("fomc", 1, None)
    assert "left of today" in move.missing["implied_move_pct"]


@pytest.mark.parametrize("error", [-1.1 * DAY, 1.1 * DAY, 40 * DAY])
def test_one_mispriced_expiry_spoils_no_other_smile_and_fakes_no_event(sessions, error):
    models = daily(sessions, {})
    models[date(2024, 6, 18)] = lognormal(6 * DAY + error)
    fitter = SurfaceFitter(sessions)
    surface = fitter.fit(market_of(models, sessions), CPI_ONLY)

    assert sum(row.atm_vol is None for row in surface.slices) == 1
    assert "calendar arbitrage" in surface.warnings[0]
    assert surface.fit.inside_share == 1
    assert (
        max(worst_arbitrage([f.mixture.prices for f in fitter.fits.values()]).values()) < ROUNDING
    )
    moves = [period.move_pct for period in surface.periods if period.move_pct is not None]
    assert moves == pytest.approx([100 * DAY**0.5] * 10, abs=0.01)
    assert "falls" in by_end(surface)[date(2024, 6, 18)].missing["forward_vol"]


def test_a_failed_fit_leaves_the_quoted_volatilities_and_the_vix(sessions, monkeypatch):
    def give_up(*arguments, **options):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(smile_fit, "nnls", give_up)
    keys = [date(2024, 7, 5), date(2024, 7, 12)]
    surface = fit(market_of(flat(sessions, keys), sessions), sessions)
    assert surface.vix == pytest.approx(20, abs=0.03)
    assert surface.fit is None
    for row in surface.slices:
        assert row.smile.mid_vol and not row.smile.fit_vol
        assert row.missing["atm_vol"] == "The fit failed: the solver did not converge."


def test_an_empty_market_gives_reasons(sessions):
    surface = fit(Market(MONDAY_CLOSE, float("nan"), (), "test"), sessions)
    assert surface.missing.keys() == {"vix", "fit", "spot"}
    assert surface_point(surface).inside_share is None


def test_the_next_fit_starts_from_the_last_and_ends_where_a_cold_one_does(sessions):
    def lift(key, strikes, is_put, bid, ask):
        bid[strikes == 4950] += 0.09
        ask[strikes == 4950] += 0.09

    market = market_of(flat(sessions, [date(2024, 6, 14)]), sessions, edit=lift)
    fitter, rounds, vols = SurfaceFitter(sessions), [], []
    for _ in range(2):
        vols.append(fitter.fit(market, CPI_ONLY).slices[0].atm_vol)
        rounds += [each.rounds for each in fitter.fits.values()]
    assert rounds[1] < rounds[0]
    assert vols[1] == pytest.approx(vols[0], abs=1e-6)


@pytest.mark.parametrize("clock", [time(9, 30), time(15, 50), time(15, 59, 59), time(16)])
def test_a_simulated_market_is_fitted_at_any_time_of_day(sessions, clock):
    schedule = shipped_schedule()
    simulator = Simulator(SimConfig(size="small", stub_rate=0.01), sessions, schedule)
    chain = simulator.chain(new_york_ns(date(2024, 6, 10), clock))
    surface = fit(market_from_chain(chain, sessions, simulated=True), sessions, schedule)
    assert surface.simulated and surface.fit.inside_share > 0.97
    assert surface.vix > 0 and all(row.atm_vol for row in surface.slices)


def test_the_close_keeps_the_fitted_smiles_and_the_point_the_headlines(sessions):
    surface = fit(market_of(daily(sessions, {CPI_DAY: DAY}), sessions), sessions)
    close, point = surface_close(surface), surface_point(surface)
    assert [row.smile.fit_vol for row in close.slices] == [r.smile.fit_vol for r in surface.slices]
    assert close.event_moves == surface.event_moves and not close.slices[0].smile.bid_vol
    assert (point.time, point.tenors) == (surface.as_of, surface.tenors)


@pytest.mark.parametrize(
    ("today", "near", "following"),
    [
        (date(2024, 6, 10), date(2024, 7, 5), date(2024, 7, 12)),
        (date(2024, 6, 17), date(2024, 7, 12), ("SPX", date(2024, 7, 19))),
        (date(2024, 2, 26), date(2024, 3, 22), date(2024, 3, 28)),
    ],
    ids=["Fridays", "the monthly, not its weekly twin", "the Thursday before Good Friday"],
)
def test_the_vix_takes_the_weeks_last_expiries_around_30_days(sessions, today, near, following):
    close = sessions.close_ns(today)
    others = sessions.between(sessions.shift(today, 10), sessions.shift(today, 30))
    models = flat(sessions, others, 0.3, close) | flat(sessions, [near, following], 0.2, close)
    vix = market_vix(market_of(models, sessions, as_of_ns=close), sessions)
    assert vix.value == pytest.approx(20, abs=0.03)


def test_stub_quotes_neither_lift_the_vix_nor_end_its_wing(sessions):
    def stubs(key, strikes, is_put, bid, ask):
        rows = np.isin(strikes, (4300, 4350)) & is_put
        bid[rows], ask[rows] = 0.05, 500

    models = flat(sessions, [date(2024, 7, 5), date(2024, 7, 12)])
    vix = market_vix(market_of(models, sessions, edit=stubs), sessions)
    assert vix.value == pytest.approx(20, abs=0.03)


def test_the_vix_is_withheld_when_its_inputs_are(sessions):
    def no_low_puts(key, strikes, is_put, bid, ask):
        bid[strikes < 4800] = 0

    def no_quotes(key, strikes, is_put, bid, ask):
        if key == date(2024, 7, 12):
            bid[:] = ask[:] = 0

    models = flat(sessions, [date(2024, 7, 5), date(2024, 7, 12), date(2024, 7, 26)])
    assert "cut short" in market_vix(market_of(models, sessions, edit=no_low_puts), sessions)
    assert "2024-07-12" in market_vix(market_of(models, sessions, edit=no_quotes), sessions)
    late = market_of(models, sessions, as_of_ns=MONDAY_CLOSE + 17 * DAY_NS)
    assert "lacks two Friday expiries" in market_vix(late, sessions)


@pytest.mark.parametrize("day", ["2026-07-28", "2026-08-11"], ids=["before FOMC", "before CPI"])
def test_a_real_close_fits_without_arbitrage_and_gives_the_published_vix(data, sessions, day):
    chain = read_chain(data / f"chains/daily/{day}.csv.gz", sessions)
    fitter = SurfaceFitter(sessions)
    surface = fitter.fit(market_from_chain(chain, sessions), shipped_schedule())

    closes = csv.DictReader((data / "series/spx_vix_closes.csv").read_text().splitlines())
    published = next(float(row["vix"]) for row in closes if row["date"] == day)
    assert surface.vix == pytest.approx(published, abs=0.05)
    assert min(row.fit.inside_share for row in surface.slices) >= 0.9
    assert (
        max(worst_arbitrage([f.mixture.prices for f in fitter.fits.values()]).values()) < ROUNDING
    )
    assert len(msgspec.json.encode(surface)) < 250_000


def test_after_the_close_tomorrows_event_has_a_move_and_the_vix_names_its_two_expiries(sessions):
    tomorrow = date(2024, 6, 11)
    [cpi] = (event for event in CPI_ONLY.events if event.date == CPI_DAY)
    moved = msgspec.structs.replace(cpi, date=tomorrow, time=cpi.time.replace(day=11))
    market = market_of(daily(sessions, {tomorrow: 3 * DAY}, date(2024, 7, 12)), sessions)
    surface = fit(market, sessions, Schedule([moved]))
    [move] = surface.event_moves
    assert move.implied_move_pct == pytest.approx(100 * (3 * DAY) ** 0.5, rel=0.01)
    assert surface.vix_expiries == (date(2024, 7, 5), date(2024, 7, 12))


def fit_slices(sessions, *slices, schedule=CPI_ONLY, **more):
    return fit(Market(NOW, 5000.0, slices, "test", **more), sessions, schedule)


NEAR = np.arange(4700.0, 5301, 50)


def test_tenors_reach_from_the_first_expiry_to_the_last_and_are_linear_between(sessions):
    week = black(NEAR, 0.02, days=7, half=0.01)
    later = black(NEAR, 0.06 - 0.1 * np.log(NEAR / 5000), days=60, half=0.01)
    surface = fit_slices(sessions, week, later)
    (first, month, last), skew = surface.tenors, surface.slices[1].skew_25
    assert (first.days, month.days, last.days) == (7, 30, 60) and skew > 0.01
    assert month.atm_vol**2 * 30 / 365 == pytest.approx((30 * 0.02**2 + 23 * 0.06**2) / 53, 1e-3)
    assert month.skew_25 == pytest.approx(23 / 53 * skew, abs=2e-4)
    assert fit_slices(sessions, black(NEAR, 0.02, days=8), later).tenors[0].days == 30


def test_of_two_expiries_in_conflict_the_dearer_is_left_out(sessions):
    slices = (black(NEAR, vol, days=n, half=0.01) for n, vol in ((1, 0.03), (2, 0.02), (3, 0.04)))
    assert fit_slices(sessions, *slices).warnings[0] == (
        "No smile for SPXW 2024-06-11: its quotes are a calendar arbitrage against other expiries."
    )


@pytest.mark.parametrize(("count", "rest"), [(4, ""), (5, " and 1 more")])
def test_a_warning_names_four_expiries_and_counts_the_rest(sessions, count, rest):
    puts = (black([4900, 4950], 0.02, days=days) for days in (1, 2, 3, 4, 7)[:count])
    assert fit_slices(sessions, *puts).warnings[0] == (
        "No smile for SPXW 2024-06-11, SPXW 2024-06-12, SPXW 2024-06-13, SPXW 2024-06-14"
        f"{rest}: no usable quote on one side of the forward."
    )


def test_another_index_has_no_vix(sessions):
    why = fit_slices(sessions, ticker="NDX").missing["vix"]
    assert why == "The VIX is of the S&P 500's options. See the 30-day volatility."


@pytest.mark.parametrize(("last", "warns"), [(date(2024, 6, 13), True), (date(2024, 10, 1), False)])
def test_a_schedule_that_runs_out_within_45_days_earns_a_warning(sessions, last, warns):
    schedule = Schedule(e for e in shipped_schedule().events if e.kind != "cpi" or e.date <= last)
    assert bool(fit_slices(sessions, schedule=schedule).warnings) == warns
