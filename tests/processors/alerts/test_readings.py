import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.readings import is_clear, judge, judge_long_election, rank_of
from premwatch.settings.alerts import Rule
from tests.processors.alerts.test_life_cycle import election
from tests.support.alerts import CPI, event, priced

VIEW = replace(priced({10: 1}), thresholds_bp={"elevated": 0.25, "high": 0.5, "extreme": 2})
DAY = replace(VIEW.periods[6], noise_bp=None, uncertainty_bp=None)
RULE = Rule(name="own", kinds=["cpi"])


def judged(rule=None, view=None, about=CPI, **period):
    rule = RULE.model_copy(update=rule)
    return judge(replace(DAY, **period), rule, replace(VIEW, **(view or {})), about)


@pytest.mark.parametrize(
    ("rule", "period", "robust", "published"),
    [
        ({}, {}, 0.25, 0.25),
        ({"floor_bp": 0.3}, {}, 0.3, 0.3),
        ({}, {"noise_bp": 0.2}, 0.6, 0.6),
        ({}, {"uncertainty_bp": 0.2}, 0.4, 0.25),
        # Two days have a normal of 0.5 together, and the third multiple of one is 0.5 above it.
        ({"multiple": 3}, {"trading_days": 2}, 0.5, 0.25),
    ],
)
def test_the_threshold_is_the_highest_of_the_rules_demands(rule, period, robust, published):
    readings = [judged(rule, {"fit": fit}, **period).reading for fit in ("robust", "published")]
    assert [each.threshold_bp for each in readings] == pytest.approx([robust, published])
    assert [each.uncertainty_bp for each in readings] == [period.get("uncertainty_bp"), None]


@pytest.mark.parametrize(
    ("bp", "verdict", "level"),
    [
        (0.124, "under", None),
        (0.125, "between", None),
        (0.25, "over", "elevated"),
        (0.5, "over", "high"),
    ],
)
def test_a_level_starts_at_its_threshold_and_clears_under_half(bp, verdict, level):
    assert (judged(event_bp=bp).verdict, judged(event_bp=bp).level) == (verdict, level)


@pytest.mark.parametrize(
    ("doubt", "highest"),
    [
        ({"noise_bp": 0.1}, 0.4),
        ({"noise_bp": 0.1, "uncertainty_bp": 0.2}, 0.3),
        ({"noise_bp": 9}, 0.25),
    ],
)
def test_doubt_lowers_the_line_that_clears_by_up_to_half(doubt, highest):
    near = [replace(judged().reading, abnormal_bp=highest + off, **doubt) for off in (-0.01, 0.01)]
    assert [is_clear(reading, 1, RULE) for reading in near] == [True, False]


def test_without_a_premium_or_a_baseline_there_is_a_reason():
    assert judged(event_bp=None, missing={"event_bp": "too few"}) == "too few"
    assert judged(svix_bp=None) == "It has no abnormal premium."
    assert judged(view={"thresholds_bp": {}}) == "There is no baseline for svix."


def test_a_reading_has_its_own_events_rank_and_the_periods_known_figures():
    ranks = {"kind_percentile": 70, "ranked_kind": "cpi", "listed_strike": 6000}
    reading = judged(**ranks).reading
    assert (reading.kind_percentile, reading.listed_strike, reading.record_kind) == (70, None, None)
    assert reading.figures["normal_bp"] == 0.5 and "iep_bp" not in reading.figures
    assert judged(about=event(10, "fomc"), **ranks).reading.kind_percentile is None


@pytest.mark.parametrize("measure", ["svix", "iep"])
@pytest.mark.parametrize("fitted", [True, False])
def test_only_an_iep_that_is_not_fitted_is_provisional(measure, fitted):
    view = {"measure": measure, "iep_provisional": not fitted}
    reading = judged(view=view, iep_bp=4, event_iep_bp=3).reading
    assert reading.provisional is ((measure, fitted) == ("iep", False))


@pytest.mark.parametrize(("rank", "fires"), [(20, True), (21, False), (79, False), (80, True)])
def test_a_rank_among_past_eves_fires_from_its_limit(rank, fires):
    rule = {"record_below": 20, "record_above": 80}
    assert (judged(rule, event_bp=0, record_percentile=rank).verdict == "over") is fires


@pytest.mark.parametrize(
    ("bp", "noise", "threshold", "verdict"),
    [(4, None, 4, "over"), (5, 2, 6, "between"), (1, 0.2, 4, "under")],
)
def test_a_long_election_must_pass_its_threshold_and_its_noise(bp, noise, threshold, verdict):
    (watch,) = election(bp)["elections"]
    made = judge_long_election(replace(watch, noise_bp=noise), RULE, VIEW)
    assert (made.reading.threshold_bp, made.verdict) == (threshold, verdict)
    assert made.reading.missing["percentile"].startswith("A period of several weeks is not")
    assert judge_long_election(replace(watch, svix_bp=None), RULE, VIEW) == (
        "It has no abnormal premium."
    )


def test_a_rules_own_percentiles_need_a_baseline_too():
    view = {"thresholds_bp": {}, "quantiles_bp": ()}
    assert judged({"percentiles": {"elevated": 90}}, view) == "There is no baseline for svix."


def test_the_lowest_level_outranks_none():
    assert rank_of(None) < rank_of("elevated") < rank_of("high") < rank_of("extreme")
