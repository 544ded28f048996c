from dataclasses import replace
from datetime import date, timedelta

import msgspec
import numpy as np
import pytest

from premwatch.errors import InputError
from premwatch.processors.iep.history import VarianceHistory, read_past
from premwatch.processors.iep.pricing import IepModel, fit_past, iep_point, price_iep
from premwatch.quant.arfima import Forecaster, fit_d
from premwatch.quant.weights import fit_weights, premium_regressors
from premwatch.records.daily import Daily
from premwatch.records.iep import HORIZON_DAYS, NO_WEIGHT, PROVISIONAL, Iep, IepHorizon, IepWeights
from premwatch.records.realized import RealizedDay
from premwatch.records.times import DAY_NS, from_ns
from tests.processors.iep.test_history import made_up, without
from tests.support.smiles import MONDAY_CLOSE, lognormal, market_of

TODAY = date(2024, 6, 10)
WEIGHTS = (2.0, -3.0, 4.0, -5.0)
VOL = 0.1
encode = msgspec.json.encode


def fit_model(history, before, sessions, *order):
    return fit_past(read_past(history, before), sessions, *order)


def daily_series(sessions, count, last=date(2024, 6, 7), overnight=1.0):
    days = sessions.between(date(1990, 1, 2), last)[-count:]
    rng, level = np.random.default_rng(0), [0.0]
    for shock in rng.normal(0, 0.15, count - 1):
        level.append(0.9 * level[-1] + shock)
    rv = 5e-5 * np.exp(level + rng.normal(0, 0.3, count))
    closes = 4000 * np.exp(np.cumsum(rng.normal(0, np.sqrt(overnight * rv))))
    rows = zip(days, rv.tolist(), closes.tolist(), strict=True)
    return {day: encode(Daily(trade_date=day, rv=v, close=c)) for day, v, c in rows}


def iep_closes(days, moments, discount):
    return {
        day: encode(
            Iep(
                as_of=from_ns(MONDAY_CLOSE),
                trade_date=day,
                horizons=tuple(
                    IepHorizon(days=n, trading_days=0, discount=discount, moments=tuple(cell))
                    for n, cell in zip(HORIZON_DAYS, row, strict=True)
                ),
            )
        )
        for day, row in zip(days, moments.tolist(), strict=True)
    }


def panel_of(history, sessions, before=TODAY):
    return VarianceHistory(read_past(history, before), sessions).panel()


@pytest.fixture(scope="module")
def history(sessions):
    """600 days on which the variance premium follows WEIGHTS, but for a little noise."""
    daily, rng = daily_series(sessions, 600), np.random.default_rng(1)
    moments = rng.uniform(0.5, 1.5, (600, 5, 5)) * [0, -2e-3, 1e-3, -5e-4, 4e-4]
    forecast = panel_of(
        {"daily": daily, "iep": iep_closes(daily, moments, 0.98)}, sessions
    ).forecast
    noise = rng.normal(0, 2e-5, forecast.shape)
    for _ in range(30):
        premium = premium_regressors(moments, np.full((600, 5), 0.98)) @ WEIGHTS
        moments[..., 0] = 0.98 * (forecast + premium + noise)
    return {"daily": daily, "iep": iep_closes(daily, moments, 0.98)}


@pytest.fixture(scope="module")
def market(sessions):
    ends = [sessions.on_or_before(TODAY + timedelta(n)) for n in (18, 39, 67, 102, 193, 375)]
    models = {end: lognormal(VOL**2 * (end - TODAY).days / 365) for end in ends}
    return market_of(models, sessions, rate=0.04, half_spread=0.0005)


def test_known_weights_are_recovered_from_a_simulated_history(history, sessions):
    model = fit_model(history, TODAY, sessions)
    assert model.weights.values == pytest.approx(WEIGHTS, rel=0.01)
    assert (model.weights.provisional, model.weights.days) == (False, 600)
    assert model.weights.through == date(2024, 6, 7)
    assert [len(fit) for fit in model.weights_by_order] == [1, 2, 3, 4]
    assert fit_model(history, TODAY, sessions, 2).weights.values == model.weights_by_order[1]


def test_a_model_knows_nothing_of_its_own_date_or_later_ones(history, sessions):
    cut = list(history["daily"])[400]
    earlier = {kind: {d: v for d, v in rows.items() if d < cut} for kind, rows in history.items()}
    whole, part = fit_model(history, cut, sessions), fit_model(earlier, cut, sessions)
    assert (whole.weights, whole.variance) == (part.weights, part.variance)
    assert whole.weights.through < cut


def test_a_rows_forecast_is_not_changed_by_what_came_after(history, sessions):
    earlier = panel_of(history, sessions, list(history["daily"])[300]).forecast
    assert panel_of(history, sessions).forecast[:300] == pytest.approx(earlier, rel=1e-9)


@pytest.mark.parametrize("short", ["daily", "iep"])
def test_the_weight_is_provisional_until_a_year_is_stored(history, sessions, short):
    def last(count):
        return fit_model(
            history | {short: dict(list(history[short].items())[-count:])}, TODAY, sessions
        )

    assert last(249).weights == PROVISIONAL
    assert last(249).missing["weights_by_order"].startswith("249 of the 250")
    assert not last(250).weights.provisional


@pytest.mark.parametrize(("status", "counts"), [("partial", False), ("complete", True)])
def test_only_a_complete_day_enters_the_forecast(history, sessions, status, counts):
    friday = date(2024, 6, 7)
    day = {friday: encode(RealizedDay(trade_date=friday, rv=1e-2, status=status))}
    plain, more = (fit_model(history | {"realized": r}, TODAY, sessions).path for r in ({}, day))
    assert (more[0] != plain[0]) == counts


def test_kappa_scales_the_sessions_variance_up_to_that_of_whole_days(sessions):
    def kappa(overnight):
        daily = daily_series(sessions, 4000, overnight=overnight)
        return fit_model({"daily": daily}, TODAY, sessions).variance.kappa

    # 190 months give a standard error of about 10%, and the same shocks drive both.
    assert kappa(1.0) == pytest.approx(1, abs=0.25)
    assert kappa(1.5) / kappa(1.0) == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize(("lacking", "through"), [(5, None), (6, "2024-06-05")])
def test_the_latest_variance_must_be_of_the_last_six_sessions(sessions, market, lacking, through):
    past, days = made_up(sessions, 260)
    model = fit_past(replace(past, variances=without(past.variances, days[-lacking:])), sessions)
    month = price_iep(market, replace(model, before=TODAY), sessions).horizons[0]
    why = through and f"the stored realized variance ends on {through}"
    assert (month.missing.get("variance_premium_pct"), model.path is None) == (why, bool(why))


def test_a_model_says_whether_it_lacks_closes_or_moments_that_vary(sessions):
    past, _ = made_up(sessions, 250)
    assert fit_past(past, sessions).missing == {
        "weights_by_order": "the stored moments do not vary"
    }
    assert fit_past(replace(past, index_closes={}), sessions).missing == {
        "forecast_variance": "a year of index closes is needed beside realized variance",
        "weights_by_order": "0 of the 250 days of option moments needed are stored with a "
        "variance forecast",
    }


def test_a_day_counts_less_for_its_age_and_its_months_forecast_variance(history, sessions):
    panel = panel_of(history, sessions)
    weight = 2 ** (np.arange(600) / 1250) / panel.forecast[:, 0]
    first = premium_regressors(panel.moments, panel.discount)[..., :1]
    expected = fit_weights(panel.variance_premium, first, weight).weights
    assert fit_model(history, TODAY, sessions, 1).weights.values == pytest.approx(
        expected, rel=1e-9
    )


def test_only_as_many_weights_are_fitted_as_the_moments_can_tell_apart(sessions):
    daily, moments = daily_series(sessions, 250), np.zeros((250, 5, 5))
    moments[..., 1] = np.random.default_rng(0).uniform(-2e-3, -1e-3, (250, 5))
    model = fit_model({"daily": daily, "iep": iep_closes(daily, moments, 0.98)}, TODAY, sessions)
    assert (len(model.weights.values), len(model.weights_by_order)) == (1, 1)


def test_an_unreadable_close_is_named(sessions):
    with pytest.raises(InputError, match="daily close of 2024-06-07"):
        fit_model({"daily": {date(2024, 6, 7): b"{"}}, TODAY, sessions)


def test_constant_maturity_variance_matches_a_lognormal_and_is_marked_provisional(market, sessions):
    iep = price_iep(market, fit_model({}, TODAY, sessions), sessions)
    years = np.array(HORIZON_DAYS) / 365
    expected = 100 * np.exp(0.04 * years) * np.expm1(VOL**2 * years) / years
    assert [h.svix_pct for h in iep.horizons] == pytest.approx(expected, rel=0.002)
    assert [h.iep_pct for h in iep.horizons] == pytest.approx(2.67 * expected, rel=0.002)
    assert [h.discount for h in iep.horizons] == pytest.approx(np.exp(-0.04 * years), rel=1e-5)
    why = "0 of the 250 days of realized variance needed are stored"
    assert iep.warnings == (
        f"The weight is provisional, so the IEP is only SVIX times 2.67: {why}.",
    )
    assert iep.missing == {"variance_model": why, "weights_by_order": why}
    assert iep.spot == pytest.approx(5001)
    assert iep_point(iep).provisional


def test_the_variance_premium_is_m2_less_the_forecast_of_the_coming_sessions(
    history, market, sessions
):
    model = fit_model(history, TODAY, sessions)
    month = price_iep(market, model, sessions).horizons[0]
    rv = np.array(list(read_past(history, TODAY).variances.values()))
    # Today is the path's first day, and 20 sessions follow it by July 10.
    forecast = model.variance.kappa * Forecaster(rv, fit_d(rv)).path(21)[1:].sum()
    assert (month.trading_days, month.forecast_variance) == (20, pytest.approx(forecast))
    premium = month.moments[0] / month.discount - forecast
    assert month.variance_premium_pct == pytest.approx(100 * premium * 365 / 30)
    iep = np.dot(model.weights.values, month.moments[:4]) * 100 * 365 / 30
    assert month.iep_pct == month.iep_by_order_pct[3] == pytest.approx(iep)
    assert month.missing == {}


def test_a_horizon_beyond_the_last_expiry_is_missing_and_not_extrapolated(sessions):
    models = {date(2024, 6, 28): lognormal(5e-4), date(2024, 7, 19): lognormal(1e-3)}
    iep = price_iep(market_of(models, sessions), fit_model({}, TODAY, sessions), sessions)
    assert [h.iep_pct is None for h in iep.horizons] == [False, True, True, True, True]
    missing = iep.horizons[1].missing
    assert missing["iep_pct"] == "no expiries with whole wings lie around 60 days"
    assert missing["forecast_variance"].startswith("0 of the 250")


@pytest.mark.parametrize(("length", "forecast"), [(21, None), (22, sum(range(2, 22)))])
def test_a_forecast_is_of_the_sessions_after_today_and_never_of_only_some(
    market, sessions, length, forecast
):
    # The path starts on the Friday before.
    model = IepModel(date(2024, 6, 7), path=np.arange(float(length)))
    assert price_iep(market, model, sessions).horizons[0].forecast_variance == forecast


@pytest.mark.parametrize("weight", [-0.1, 0.1])
def test_a_negative_premium_from_fitted_weights_is_warned_of(market, sessions, weight):
    model = IepModel(TODAY, IepWeights(values=(weight, 0), provisional=False))
    iep = price_iep(replace(market, slices=market.slices[:-1]), model, sessions)
    assert iep.warnings == (weight < 0) * (
        "The 2 fitted weights give a negative premium. They are poorly determined on a short "
        "history: lower realized.iep_order.",
    )


def test_without_a_weight_or_without_quotes_the_iep_says_what_is_missing(market, sessions):
    iep = price_iep(replace(market, ticker="NDX"), IepModel(TODAY), sessions)
    assert iep.warnings == (f"There is no IEP: {NO_WEIGHT}; no history is stored.",)
    assert (iep.horizons[0].iep_pct, iep.horizons[0].missing["iep_pct"]) == (None, NO_WEIGHT)
    empty = price_iep(replace(market, slices=()), IepModel(TODAY), sessions)
    assert (empty.spot, empty.missing) == (None, {"spot": "no expiry has usable quotes"})


@pytest.mark.parametrize(
    ("listed", "used"),
    [
        ("7 75", (7, 75)),
        ("6 40", None),
        ("20 76", None),
        ("20 30 40", (30, 40)),
        ("20 30", None),
        ("10m 20 40 50m 60m", (10, 50)),
        ("20 40 50mc 60m", (20, 40)),
        ("10 20c 25p 28f 40", (10, 40)),
    ],
)
def test_a_horizon_lies_between_the_nearest_whole_expiries_and_prefers_the_nearest_monthly(
    sessions, listed, used
):
    """Days ahead. m is a monthly; c is cut short, p has only puts, and f has only two strikes."""
    models = {(root, date(2024, 7, 19)): lognormal(1e-3) for root in ("SPX", "SPXW")}
    market, slices = market_of(models, sessions, half_spread=0.0005), []
    for word in listed.split():
        piece, days = market.slices["m" not in word], int(word.strip("mcpf"))
        reach = {"c": (4900, 5100), "p": (0, 5000), "f": (5000, 5005)}.get(word[-1], (0, 9000))
        rows = (piece.strikes >= reach[0]) & (piece.strikes <= reach[1])
        strip = {name: getattr(piece, name)[rows] for name in ("strikes", "bid", "ask", "kept")}
        # The discount factor tells which expiries were used.
        own = {"settles_ns": MONDAY_CLOSE + days * DAY_NS, "discount": np.exp(-(days**2) / 1e5)}
        slices.append(replace(piece, **strip, **own))
    month = price_iep(replace(market, slices=slices), IepModel(TODAY), sessions).horizons[0]
    expected = used and pytest.approx(np.exp(-np.interp(30, used, np.square(used)) / 1e5))
    assert month.discount == expected
