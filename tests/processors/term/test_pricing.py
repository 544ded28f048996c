from datetime import date, time

import msgspec
import numpy as np
import pytest

from premwatch.calendar.schedule import Schedule, shipped_schedule
from premwatch.feeds.files import read_chain
from premwatch.feeds.simulator import SimConfig, Simulator
from premwatch.feeds.simulator.config import EVENT_BP
from premwatch.processors.quotes.market import market_from_chain
from premwatch.processors.term.pricing import price_term, term_point
from premwatch.records.contracts import expiry_id
from premwatch.records.events import Event
from premwatch.records.market import Market
from premwatch.records.term import Term
from premwatch.records.times import DAY_NS, YEAR_NS, from_ns, new_york_ns
from premwatch.settings import Settings
from tests.quant.made import NOW, black
from tests.support.smiles import MONDAY_CLOSE, lognormal, market_of

CPI_DAY = date(2024, 6, 12)


def price(market, sessions, **sections):
    term = price_term(market, sessions, shipped_schedule(), Settings(**sections))
    # JSON turns NaN into null, so a document that comes back equal held none.
    assert msgspec.json.decode(msgspec.json.encode(term), type=Term) == term
    return term


def six_months_before_the_election(sessions, election_bp, **options):
    close = sessions.close_ns(date(2024, 5, 6))
    config = SimConfig(start_ns=close, event_bp={**EVENT_BP, "election": election_bp}, **options)
    chain = Simulator(config, sessions, shipped_schedule()).chain(close)
    return market_from_chain(chain, sessions, simulated=True)


@pytest.fixture(scope="module")
def election_market(sessions):
    return six_months_before_the_election(sessions, 10.0)


def test_the_tracker_finds_a_simulated_election_six_months_out(sessions, election_market):
    term = price(election_market, sessions)
    (watch,) = term.elections
    assert watch.start <= date(2024, 11, 5) < watch.end and watch.trading_days <= 20
    assert watch.flagged and watch.abnormal_svix_bp == pytest.approx(10, abs=1.5)
    assert {"cpi", "nfp", "fomc"} <= {event.kind for event in watch.other_events}
    others = [p.abnormal_svix_bp or 0 for p in term.periods if p.end != watch.end]
    assert max(others) < watch.threshold_bp
    assert term.simulated
    assert term_point(term).elections[0].abnormal_svix_bp == watch.abnormal_svix_bp


def test_an_election_that_costs_nothing_is_reported_but_not_flagged(sessions):
    (watch,) = price(six_months_before_the_election(sessions, 0.0), sessions).elections
    assert not watch.flagged and abs(watch.abnormal_svix_bp) < 1.5


def test_the_tracker_has_its_own_threshold(sessions, election_market):
    (watch,) = price(election_market, sessions, term={"election_threshold_bp": 15}).elections
    assert (watch.flagged, watch.threshold_bp) == (False, 15)


def test_long_periods_are_not_ranked_and_carry_no_iep(sessions, election_market):
    for period in price(election_market, sessions).periods:
        assert (period.percentile, period.level, period.iep_bp) == (None, None, None)
        assert {"percentile", "level", "iep_bp"} <= period.missing.keys()


def test_too_long_a_period_has_no_abnormal_premium(sessions, election_market):
    (watch,) = price(election_market, sessions, term={"longest_period_days": 3}).elections
    assert watch.svix_bp > 10 and watch.abnormal_svix_bp is None and not watch.flagged
    assert "longer than 3 trading days" in watch.missing["abnormal_svix_bp"]


def test_an_election_past_the_last_expiry_is_said_to_be_untracked(sessions):
    term = price(market_of({CPI_DAY: lognormal(1e-4)}, sessions), sessions)
    assert not term.elections
    assert [warning for warning in term.warnings if "election" in warning] == [
        "No usable expiry within the horizon follows the election of 2024-11-05, so it is not "
        "tracked."
    ]


def voting(sessions, extra_bp, *, last=17, day=16.9, half=0.0, **sections):
    """Every session costs 0.5 bp. The last period starts on Monday the 24th, 14 days ahead."""
    when = from_ns(NOW + round(day * DAY_NS))
    vote = Event(id="vote", kind="election", date=when.date(), time=when, title="Vote")
    slices = []
    for days in (2, 4, 8, 10, 14, last):
        count = sessions.count(from_ns(NOW).date(), from_ns(NOW + days * DAY_NS).date())
        variance = 1e-4 * (0.5 * count + extra_bp * (days == last))
        slices.append(black(range(4000, 6000, 10), variance**0.5, days=days, half=half))
    market = Market(NOW, 5000.0, tuple(slices), "test")
    past = (event for event in shipped_schedule().events if event.time_ns < NOW)
    return price_term(market, sessions, Schedule([*past, vote]), Settings(**sections))


@pytest.mark.parametrize(
    ("last", "fit", "ranked"),
    [(17, "robust", True), (18, "robust", False), (17, "published", False)],
)
def test_an_election_in_a_period_of_three_days_is_handed_on_to_be_ranked(
    sessions, last, fit, ranked
):
    (watch,) = voting(sessions, 4, last=last, pricing={"fit": fit}).elections
    assert (watch.period is not None) == ranked


def test_an_election_at_the_limit_of_the_horizon_and_of_a_periods_length_is_tracked(sessions):
    limits = {"horizon_days": 60, "longest_period_days": 33}
    term = voting(sessions, 0.49, last=60, day=59, term=limits)
    # A premium is eᵛ − 1, so a period with a variance v of 17 bp costs v²/2 more.
    abnormal = 0.49 + 17**2 / 2e4
    assert term.elections[0].abnormal_svix_bp == pytest.approx(abnormal, abs=0.005)
    assert term.periods[-1].implied_move_pct == pytest.approx(abnormal**0.5, abs=0.005)
    assert not term.missing and not any("not tracked" in warning for warning in term.warnings)
    assert any("CPI" in warning for warning in term.warnings)


def test_an_election_is_flagged_from_its_threshold_and_three_times_its_noise(sessions):
    def watch(extra_bp, half, threshold):
        term = {"election_threshold_bp": threshold}
        return voting(sessions, extra_bp, half=half, term=term).elections[0]

    assert watch(1, 0, watch(1, 0, 3).abnormal_svix_bp).flagged
    noise = watch(0, 0.25, 0.001).noise_bp
    assert [watch(n * noise, 0.25, 0.001).flagged for n in (2.5, 3.5)] == [False, True]


def monthlies(sessions, total_variance, count):
    firsts = [date(2024 + (5 + n) // 12, (5 + n) % 12 + 1, 15) for n in range(count)]
    fridays = [day.replace(day=15 + (4 - day.weekday()) % 7) for day in firsts]
    settles = {day: sessions.settlement_ns(expiry_id("SPX", day)) for day in fridays}
    return {
        ("SPX", day): lognormal(total_variance((time_ns - MONDAY_CLOSE) / YEAR_NS))
        for day, time_ns in settles.items()
    }


def test_lvix_rates_are_half_the_variance_of_a_lognormal(sessions):
    models = monthlies(sessions, lambda t: 0.01 * t + 0.005 * t * t, 14)
    rates = price(market_of(models, sessions, rate=0.04), sessions).lvix
    years = np.arange(1, 13) / 12
    assert [rate.months for rate in rates] == list(range(1, 13))
    assert [rate.spot_pct for rate in rates] == pytest.approx(0.5 + 0.25 * years, abs=0.01)
    forward = 0.5 + 0.5 * (years - 1 / 24)
    assert [rate.forward_pct for rate in rates] == pytest.approx(forward, abs=0.01)
    assert rates[-1].lvix_bp == pytest.approx(75, abs=0.2)


def test_lvix_is_not_extrapolated_past_the_last_expiry(sessions):
    term = price(market_of(monthlies(sessions, lambda t: 0.02 * t, 4), sessions), sessions)
    assert term_point(term).lvix_spot_pct == {r.months: round(r.spot_pct, 4) for r in term.lvix[:3]}
    assert term.lvix[3].missing.keys() == {"lvix_bp", "spot_pct", "forward_pct"}


def two_states(up, down):
    def prices(forward, strikes, is_put):
        sign, neutral = np.where(is_put, -1, 1), down / (up + down)
        high, low = (np.maximum(sign * (forward * (1 + r) - strikes), 0) for r in (up, -down))
        return neutral * high + (1 - neutral) * low

    return prices


def test_a_two_state_market_is_recovered_exactly_from_its_chain(sessions):
    models = {date(2024, 6, 11): lognormal(1e-5), CPI_DAY: two_states(0.008, 0.012)}
    term = price(market_of(models, sessions, half_spread=0), sessions)
    cpi, fomc = term.two_state
    assert (cpi.event.kind, fomc.event.kind, cpi.other_events) == ("cpi", "fomc", (fomc.event,))
    assert (cpi.expiry, cpi.hours, cpi.strikes) == (CPI_DAY, 48, (5000, 5005))
    assert (cpi.up_bp, cpi.down_bp, cpi.state_price_sum) == pytest.approx((80, 120, 1), rel=1e-9)
    assert [each.gamma for each in cpi.premia] == [5, 8, 10]
    for each in cpi.premia:
        odds = 1.5 * (1.008 / 0.988) ** each.gamma
        assert each.up_probability == pytest.approx(odds / (1 + odds), rel=1e-9)
        assert each.premium_bp == pytest.approx((80 * odds - 120) / (1 + odds), rel=1e-7)
    assert term_point(term).two_state[0].premium_bp == cpi.premia[0].premium_bp


@pytest.mark.parametrize(
    ("day", "clock", "sections", "kinds"),
    [
        (8, time(12), {}, []),
        (9, time(12), {}, ["cpi", "fomc"]),
        (12, time(10), {}, ["fomc"]),
        (10, time(16), {"alerts": {"rules": [{"name": "own", "kinds": ["ppi"]}]}}, ["ppi"]),
    ],
)
def test_only_watched_events_of_the_next_three_days_are_recovered(
    sessions, day, clock, sections, kinds
):
    as_of_ns = new_york_ns(date(2024, 6, day), clock)
    market = market_of({date(2024, 6, 14): lognormal(2e-4)}, sessions, as_of_ns=as_of_ns)
    assert [each.event.kind for each in price(market, sessions, **sections).two_state] == kinds


def test_a_crossed_quote_at_the_money_moves_the_recovery_to_the_next_strike(sessions):
    def cross(key, strikes, is_put, bid, ask):
        bid[(strikes == 5000) & ~is_put] += 1

    market = market_of({CPI_DAY: two_states(0.008, 0.012)}, sessions, half_spread=0, edit=cross)
    cpi = price(market, sessions).two_state[0]
    assert cpi.strikes == (4995, 5005)
    assert (cpi.up_bp, cpi.down_bp) == pytest.approx((80, 120))


def test_an_empty_market_gives_reasons(sessions):
    term = price(Market(MONDAY_CLOSE, float("nan"), (), "test"), sessions)
    assert "periods" in term.missing and all(rate.missing for rate in term.lvix)
    assert "No usable expiry" in term.two_state[0].missing["up_bp"]
    assert term_point(term).two_state == ()


def real(data, sessions, name):
    return price(
        market_from_chain(read_chain(data / "chains" / name, sessions), sessions), sessions
    )


def test_the_july_2026_fomc_matches_an_independent_computation(data, sessions):
    (fomc,) = real(data, sessions, "daily/2026-07-28.csv.gz").two_state
    found = fomc.up_bp, fomc.down_bp, fomc.premia[0].up_probability, fomc.premia[0].premium_bp
    assert found == pytest.approx((66, 92, 0.60, 3.0), rel=0.1)


@pytest.mark.parametrize(
    ("day", "start", "end"),
    [
        ("2026-08-04", date(2026, 10, 30), date(2026, 11, 20)),
        ("2026-08-19", date(2026, 11, 3), date(2026, 11, 4)),
    ],
)
def test_the_2026_midterm_is_in_the_shortest_listed_period(data, sessions, day, start, end):
    (watch,) = real(data, sessions, f"daily/{day}.csv.gz").elections
    assert (watch.event.date, watch.start, watch.end) == (date(2026, 11, 3), start, end)
    assert watch.abnormal_svix_bp is not None and not watch.flagged


def test_the_2024_election_stood_out_in_january_as_knox_et_al_saw(data, sessions):
    (watch,) = real(data, sessions, "cboe-table/2024-01-07.csv.gz").elections
    assert watch.flagged and watch.abnormal_svix_bp == pytest.approx(10, abs=3)
