import pytest
from msgspec.structs import replace

from premwatch.processors.premia.baseline import Baseline
from premwatch.processors.premia.distributions import Distribution
from premwatch.processors.premia.ranking import borrowed_scale, in_measure, rank
from premwatch.records.underlying import NDX
from premwatch.settings.pricing import PricingSettings
from tests.processors.alerts.test_life_cycle import election
from tests.support.alerts import CPI, december, event, priced

EVE = priced(at=december(9, 16))
DAY = replace(EVE.periods[0], missing={})
# A premium of x bp stands at the percentile 100 x.
FINE = Baseline(60, Distribution.of([n / 1000 for n in range(1001)]), 1, distinct_days=10_000)


def ranked(baseline=FINE, settings=None, calendar=EVE, **period):
    calendar = replace(calendar, periods=(replace(DAY, **period),))
    return rank(calendar, baseline, PricingSettings(**settings or {}))


@pytest.mark.parametrize(
    ("bp", "error", "events", "percentile", "level"),
    [
        (0.7996, 0, (), 79.9, None),
        (0.8, 0, (), 80, "elevated"),
        (0.875, 0.4375, (CPI,), 87.5, "elevated"),
        (0.875, 0.44, (CPI,), 87.5, None),
        (0.875, 0.29, (), 87.5, "elevated"),
        (0.875, 0.3, (), 87.5, None),
        (0.96, None, (), 96, "high"),
    ],
)
def test_a_level_needs_its_percentile_and_two_errors_or_three_without_an_event(
    bp, error, events, percentile, level
):
    (made,) = ranked(event_bp=bp, uncertainty_bp=error, events=events).periods
    assert (made.percentile, made.level) == (percentile, level)
    assert ("level" in made.missing) is (percentile >= 80 and not level)
    published = ranked(settings={"fit": "published"}, abnormal_svix_bp=0.9, uncertainty_bp=9)
    assert published.periods[0].level == "elevated"


def test_an_error_scales_with_the_measures_premium_where_both_are_known():
    days = [replace(DAY, svix_bp=svix, iep_bp=iep) for svix, iep in ((2, -6), (0, 6), (2, None))]
    assert [in_measure(0.5, day, "iep") for day in days] == [1.5, 0.5, 0.5]
    assert in_measure(None, days[0], "iep") is None


def test_a_rank_that_is_missing_says_why():
    assert ranked(event_bp=-0.1).periods[0].missing == {
        "implied_move_pct": "the excess premium is not positive",
        "kind_percentile": "fewer than 8 past events of its kind were stored a week ahead",
        "change_bp": "no stored close prices this period",
    }
    assert ranked(events=()).periods[0].missing["kind_percentile"] == "no event"


@pytest.mark.parametrize(
    ("kinds", "among"),
    [("cpi nfp gdp", ("nfp", 33.3)), ("gdp", ("gdp", 11.1)), ("fomc gdp", (None, None))],
)
def test_a_day_is_ranked_among_the_dearest_of_its_major_kinds(kinds, among):
    past = {kind: Distribution.of([0, top]) for kind, top in (("cpi", 2), ("nfp", 3), ("gdp", 9))}
    events = [event(10, kind) for kind in kinds.split()]
    (made,) = ranked(Baseline(kinds=past), event_bp=1, events=events).periods
    assert (made.ranked_kind, made.kind_percentile) == among


@pytest.mark.parametrize(
    ("before", "change"),
    [({}, 0.75), ({"start": december(8, 16)}, None), ({"event_bp": None}, None)],
)
def test_the_change_is_of_the_very_same_period(before, change):
    last = replace(EVE, periods=(replace(DAY, **{"event_bp": 0.25, **before}),))
    assert ranked(Baseline(last_close=last), event_bp=1).periods[0].change_bp == change


def test_the_baseline_is_given_to_four_decimals_and_as_far_as_it_reaches():
    made = ranked(Baseline(30, share=1 / 3), {"fit": "published", "elevated": 76.123})
    assert (made.baseline_share, made.thresholds_bp["elevated"]) == (0.3333, 0.0725)
    assert dict(made.quantiles_bp)[76.123] == 0.0725
    assert ranked(Baseline(), {"extreme": 99.92}).warnings == ()
    assert ranked(Baseline(), {"extreme": 99.95}).warnings == (
        "The baseline ends at the percentile 99.92, which stands in for 99.95.",
    )
    unranked = ranked(Baseline(30, share=0.25), {"fit": "published", "measure": "lvix"})
    assert (unranked.baseline_share, unranked.thresholds_bp) == (0, {})


def test_another_index_borrows_the_baseline_in_proportion_to_its_normal_day():
    ndx = replace(EVE, underlying="NDX")
    made = ranked(Baseline(), {"fit": "published"}, ndx, normal_bp=4.28, trading_days=2)
    assert (made.baseline, made.baseline_scale, made.thresholds_bp["high"]) == ("borrowed", 2, 0.9)
    assert borrowed_scale(NDX, [replace(DAY, normal_bp=None, svix_bp=3.21)]) == 3
    assert borrowed_scale(NDX, [replace(DAY, status="fault")]) == 1
    assert ranked(Baseline(), {"measure": "iep"}, ndx).thresholds_bp == {}
    assert ranked(Baseline(), {"measure": "iep"}, replace(ndx, iep_provisional=False)).thresholds_bp


@pytest.mark.parametrize(("bp", "threshold", "flagged"), [(0.07, 0.0725, False), (None, 4, True)])
def test_an_elections_short_period_is_flagged_by_its_level_if_it_is_ranked(bp, threshold, flagged):
    watch = replace(election(5)["elections"][0], period=replace(DAY, abnormal_svix_bp=bp))
    settings = {"fit": "published", "elevated": 76.123}
    (made,) = ranked(Baseline(), settings, replace(EVE, elections=(watch,))).elections
    assert (made.threshold_bp, made.flagged) == (threshold, flagged)
