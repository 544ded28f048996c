import datetime as dt

import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.rules import choose, examine
from premwatch.settings.alerts import Rule
from tests.processors.alerts.test_life_cycle import election
from tests.support.alerts import CPI, DEFAULTS, december, event, priced, snapshot

BELL = december(2, 16)


def found(calendar, *rules, ends=(), views=None):
    findings = examine(calendar, rules or DEFAULTS.alerts.rules, ends, views or {})
    return {finding.end.day: finding for finding in findings}


@pytest.mark.parametrize(
    ("names", "title"), [("AA", "A"), ("ABC", "A, B and C"), ("ABCDE", "A, B and 3 more")]
)
def test_a_title_names_three_events_at_most(names, title):
    events = [event(10, title=name, id=f"e{n}") for n, name in enumerate(names)]
    assert found(snapshot(events=events))[10].title == title


def test_a_months_end_belongs_to_the_period_that_closes_with_it():
    month_end, days = replace(event(10, "month_end"), time=december(10, 16)), found(snapshot())
    assert [day for day in days if days[day].holds(month_end)] == [10]


def test_a_period_that_cannot_be_judged_says_why():
    days = found(snapshot({10: -0.6, 15: -0.5, 16: 1}))
    fault = "One of its expiries is at fault: a forward premium is negative."
    assert {day: each.unknown for day, each in days.items() if each.verdict == "unknown"} == {
        2: "Its day is in progress, and is no longer ranked.",
        10: fault,
        11: fault,
    }
    unfitted = snapshot()
    periods = tuple(replace(period, abnormal_svix_bp=None) for period in unfitted.periods)
    assert found(replace(unfitted, periods=periods))[10].unknown == "It has no abnormal premium."


@pytest.mark.parametrize("fault", [{"status": "fault"}, {"svix_bp": -0.1}])
@pytest.mark.parametrize(
    ("periods", "faults", "broken"), [(4, 2, False), (4, 3, True), (16, 4, False), (16, 5, True)]
)
def test_no_period_is_judged_once_over_two_and_over_a_quarter_are_at_fault(
    fault, periods, faults, broken
):
    whole = snapshot(at=december(1, 16))
    sound, rest = whole.periods[: periods - faults], whole.periods[periods - faults : periods]
    calendar = replace(whole, periods=(*sound, *(replace(p, **fault) for p in rest)))
    assert (found(calendar)[2].unknown == "Too many of the curve's periods are at fault.") is broken


def test_the_published_fit_clears_neither_end_of_its_curve():
    days = found(snapshot(at=BELL))
    assert [days[day].verdict for day in (3, 4, 22, 23)] == ["between", "under", "under", "between"]


def test_a_rule_is_judged_in_its_own_measure_or_not_at_all():
    rule, calendar = Rule(name="log", measure="lvix"), priced({10: 1})
    assert found(calendar, rule)[10].unknown == "There is no baseline for lvix."
    views = {"lvix": replace(calendar, measure="lvix")}
    assert found(calendar, rule, views=views)[10].reading.abnormal_bp == 0.5


def test_days_ahead_count_to_the_event_and_not_to_its_periods_end():
    rule = Rule(name="near", kinds=["cpi"], days_ahead=8)
    assert choose([rule], [CPI], dt.date(2025, 12, 12), BELL.date()) == (rule, (CPI,), False)


@pytest.mark.parametrize(
    ("fields", "ends", "days", "parts"),
    [
        ({"unlisted": [9, 10]}, (8, 11), 3, 1),
        ({"unlisted": [9, 10]}, (8, 9, 11), 3, 2),
        ({"left_out": [9, 10]}, (), 3, 3),
        ({"left_out": [9, 10]}, (), 2, 2),
    ],
)
def test_each_trading_day_hidden_in_a_period_adds_a_high_level_to_its_threshold(
    fields, ends, days, parts
):
    calendar = snapshot(**fields)
    calendar = replace(
        calendar, periods=tuple(replace(p, trading_days=days) for p in calendar.periods)
    )
    merged = found(calendar, ends=[december(day).date() for day in ends])[11]
    assert merged.reading.threshold_bp == pytest.approx(0.15 + (parts - 1) * 0.45)


@pytest.mark.parametrize(("days_ahead", "early"), [(20, True), (21, False)])
def test_a_distant_election_runs_from_close_to_close_and_keeps_its_rules_range(days_ahead, early):
    rule, other = Rule(name="vote", kinds=["election"], days_ahead=days_ahead), event(29)
    vote = found(snapshot(**election(5, others=(other,))), rule)[31]
    assert (vote.start, vote.settles, vote.early) == (december(19, 16), december(31, 16), early)
    assert vote.events == (event(23, "election"), other)


def test_an_elections_short_period_is_judged_like_a_day_in_its_rules_measure():
    calendar = priced({22: 1}, **election(5))
    watch = replace(calendar.elections[0], period=calendar.periods[-2])
    calendar, rule = replace(calendar, elections=(watch,)), Rule(name="v", kinds=["election"])
    assert found(calendar, rule)[31].reading.abnormal_bp == 1
    rule = Rule(name="v", kinds=["election"], measure="lvix")
    views = {"lvix": replace(calendar, measure="lvix")}
    assert found(calendar, rule, views=views)[31].reading.abnormal_bp == 0.5
