import datetime as dt
import random

import msgspec
import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.owed import State
from premwatch.records.alerts import UPDATES
from premwatch.records.calendar import ElectionWatch
from premwatch.settings.alerts import Rule
from tests.support.alerts import CPI, Replay, calendar, december, event, priced, snapshot


def machine_with(*rules):
    return Replay(rules=rules) if rules else Replay()


def play(machine, *calendars):
    """The changes of state. test_updates.py has the repricings, eves and outcomes."""
    return [t.id for each in calendars for t in machine.step(each) if t.change not in UPDATES]


def steady(abnormal, first, last, step=10, **fields):
    return [calendar(abnormal, at, **fields) for at in range(first, last + 1, step)]


def states(machine):
    return {alert.id: alert.state for alert in machine.alerts}


@pytest.fixture
def machine():
    return machine_with()


@pytest.fixture
def firing(machine):
    assert play(machine, snapshot({10: 0.3})) == ["cpi-1-firing"]
    return machine


def test_a_streamed_premium_is_pending_until_it_has_held_for_a_minute(machine):
    assert play(machine, *steady({10: 0.3}, 0, 50)) == []
    assert states(machine) == {"cpi-1": "pending"}
    assert play(machine, *steady({10: 0.3}, 60, 600)) == ["cpi-1-firing"]
    assert machine.alerts[0].fired == december(2, 10, 1)


def test_a_dip_restarts_the_hold(machine):
    up, again = steady({10: 0.3}, 0, 50), steady({10: 0.3}, 70, 120)
    assert play(machine, *up, calendar({10: 0.14}, 60), *again) == []


def test_time_without_data_does_not_count_as_held(machine):
    blind = steady(None, 20, 600, refusal="Too few usable quotes.")
    assert play(machine, *steady({10: 0.3}, 0, 10), *blind, *steady({10: 0.3}, 610, 650)) == []
    assert play(machine, calendar({10: 0.3}, 660)) == ["cpi-1-firing"]


def test_one_reading_on_each_side_of_the_night_is_not_a_hold(machine):
    close, morning = december(2, 15, 59), december(3, 9, 30)
    assert play(machine, calendar({10: 0.3}, close), calendar({10: 0.3}, morning)) == []


def test_a_spike_at_the_end_of_the_hold_does_not_set_the_level(machine):
    play(machine, *steady({10: 0.3}, 0, 50), calendar({10: 5}, 60))
    assert machine.alerts[0].level == "elevated"


def test_an_event_fires_from_p80_and_another_day_only_from_p95(machine):
    assert play(machine, snapshot({10: 0.149, 16: 0.449})) == []
    fired = play(machine, snapshot({10: 0.151, 16: 0.451}, 1))
    assert fired == ["cpi-1-firing", "day-2025-12-16-1-firing"]
    assert [(a.kind, a.level) for a in machine.alerts] == [
        ("cpi", "elevated"),
        ("unexplained", "high"),
    ]


def test_a_lesser_release_does_not_explain_a_period(machine):
    ppi = [event(10, "ppi")]
    assert play(machine, snapshot({10: 0.3}, events=ppi)) == []
    assert play(machine, snapshot({10: 0.5}, 1, events=ppi)) == ["day-2025-12-10-1-firing"]


def test_wide_quotes_neither_fire_nor_clear(machine):
    assert play(machine, snapshot({10: 0.3}, noise=0.11)) == []
    assert play(machine, snapshot({10: 0.3}, 1, noise=0.09)) == ["cpi-1-firing"]
    assert play(machine, snapshot({10: 0.0}, 2, noise=0.11)) == []


def test_the_floor_holds_when_a_calm_history_puts_p80_near_zero(machine):
    calm = {"elevated": 0.02, "high": 0.2, "extreme": 0.5}
    assert play(machine, replace(snapshot({10: 0.09}), thresholds_bp=calm)) == []
    assert play(machine, replace(snapshot({10: 0.11}, 1), thresholds_bp=calm)) == ["cpi-1-firing"]


def test_a_rule_can_set_its_own_percentiles():
    machine = machine_with(Rule(name="strict", kinds=["CPI"], percentiles={"elevated": 90}))
    assert play(machine, snapshot({10: 0.34})) == []
    assert play(machine, snapshot({10: 0.36}, 1)) == ["cpi-1-firing"]


def test_a_watched_event_beyond_days_ahead_is_not_called_unexplained():
    machine = machine_with(Rule(name="near", kinds=["cpi"], days_ahead=7), Rule(name="rest"))
    assert play(machine, snapshot({10: 3})) == []
    assert play(machine, snapshot({10: 3}, december(3))) == ["cpi-1-firing"]


def test_the_first_rule_in_range_judges_a_period():
    near = Rule(name="near", kinds=["cpi"], days_ahead=7)
    machine = machine_with(near, Rule(name="far", kinds=["cpi"], level="high"))
    assert play(machine, snapshot({10: 0.3})) == []
    assert play(machine, snapshot({10: 0.3}, december(3))) == ["cpi-1-firing"]
    assert machine.alerts[0].rule == "near"


def test_each_higher_level_is_announced_once(firing):
    path = [0.5, 0.3, 0.5, 3.0, 0.5, 3.0]
    assert play(firing, *(snapshot({10: bp}, at) for at, bp in enumerate(path, 1))) == [
        "cpi-1-escalated-high",
        "cpi-1-escalated-extreme",
    ]


def test_escalation_waits_for_the_hold_too(firing):
    assert play(firing, *steady({10: 0.5}, 10, 60)) == []
    assert play(firing, calendar({10: 0.5}, 70)) == ["cpi-1-escalated-high"]


def test_it_resolves_only_after_a_quarter_hour_under_half_the_threshold(firing):
    assert play(firing, *steady({10: 0.08}, 60, 3600, 60)) == []
    assert play(firing, *steady({10: 0.02}, 3660, 4500, 60)) == []
    assert play(firing, calendar({10: 0.02}, 4560)) == ["cpi-1-resolved"]
    assert firing.alerts == []


def test_firing_again_is_a_new_alert(firing):
    assert play(firing, snapshot({}, 1), snapshot({10: 0.3}, 2)) == [
        "cpi-1-resolved",
        "cpi-2-firing",
    ]


def test_it_expires_with_its_event_and_does_not_fire_again_before_the_open(firing):
    assert play(firing, snapshot({10: 0.3}, december(10, 8, 29))) == []
    after = [snapshot({10: 3}, december(10, 8, minute)) for minute in (30, 31)]
    assert play(firing, *after) == ["cpi-1-expired"]


def test_it_expires_even_while_nothing_can_be_priced(firing):
    assert play(firing, snapshot(at=december(11), refusal="No wings.")) == ["cpi-1-expired"]


def test_a_pending_alert_ends_without_a_word(machine):
    assert play(machine, calendar({10: 0.3}), calendar({}, december(11))) == []
    assert machine.alerts == []


def test_the_fit_running_through_tomorrow_does_not_resolve_its_alert(firing):
    assert play(firing, snapshot({10: 0.0}, december(9, 16))) == []
    assert firing.alerts[0].reading.abnormal_bp == 0.3
    assert "absorb" in firing.alerts[0].unknown


@pytest.mark.parametrize(
    "poor",
    [
        snapshot(at=60, refusal="Too few usable quotes."),
        snapshot({10: -0.6}, 60),
        snapshot({}, 60, left_out=range(9, 24)),
        snapshot({}, 60, left_out=[10]),
        snapshot({}, 60, left_out=[9]),
        snapshot({}, 60, unlisted=[10]),
        snapshot(dict.fromkeys([4, 8, 12, 16, 18], -0.6), 60),
    ],
    ids=["refused", "fault", "missing", "joins next", "joins last", "vanished", "broken curve"],
)
def test_poor_data_is_unknown_and_never_resolves(firing, poor):
    assert play(firing, poor) == []
    (alert,) = firing.alerts
    assert (alert.state, alert.end, alert.reading.abnormal_bp) == ("firing", CPI.date, 0.3)
    assert alert.unknown
    assert play(firing, snapshot({10: 0.3}, 120)) == []
    assert firing.alerts[0].unknown is None


def test_the_rebound_after_a_negative_forward_premium_does_not_fire(machine):
    assert play(machine, snapshot({9: -0.6, 10: 0.6, 15: -0.6, 16: 0.6})) == []


def test_a_neighbours_premium_does_not_fire_an_event_that_merged_with_it(machine):
    assert play(machine, snapshot({11: 0.4}, left_out=[10])) == []
    assert play(machine, snapshot({15: 0.3, 16: 0.3}, 1, left_out=[15])) == []


def test_a_merged_period_fires_when_one_of_its_days_must_be_over(machine):
    assert play(machine, snapshot({10: 0.7}, left_out=[10])) == ["cpi-1-firing"]
    assert play(machine, snapshot({10: 0.7}, 1)) == []
    assert machine.alerts[0].end == CPI.date


def test_an_unexplained_alert_is_not_doubled_by_merging_with_an_event(machine):
    assert play(machine, snapshot({11: 2})) == ["day-2025-12-11-1-firing"]
    assert play(machine, snapshot({11: 2}, 1, left_out=[10]), snapshot({11: 2}, 2)) == []


def test_a_period_that_was_always_two_days_long_fires_as_any_other(machine):
    assert play(machine, snapshot({10: 0.2}, unlisted=[9])) == ["cpi-1-firing"]


def test_a_new_listing_narrows_an_unexplained_alert_to_its_day(machine):
    assert play(machine, snapshot({16: 0.6}, unlisted=[16])) == ["day-2025-12-17-1-firing"]
    assert play(machine, snapshot({16: 0.6}, 1)) == ["day-2025-12-17-1-moved-1"]
    assert [alert.end.day for alert in machine.alerts] == [16]


def test_two_events_of_one_day_share_an_alert_that_lasts_until_the_second(machine):
    both = [CPI, event(10, "fomc", hour=14)]
    assert play(machine, snapshot({10: 1}, events=both)) == ["fomc-1-firing"]
    assert machine.alerts[0].title == "CPI and FOMC"
    assert play(machine, snapshot({10: 1}, december(10, 12), events=both)) == []
    assert play(machine, snapshot({10: 1}, december(10, 15), events=both)) == ["fomc-1-expired"]


def test_an_alert_moves_with_its_event(firing):
    (moved,) = firing.step(snapshot({18: 0.3}, 1, events=[event(18)]))
    assert (moved.change, moved.alert.id, moved.alert.date.day) == ("moved", "cpi-1", 18)
    assert play(firing, snapshot({18: 0.3}, december(11), events=[event(18)])) == []
    assert states(firing) == {"cpi-1": "firing"}


def test_an_event_postponed_while_the_feed_was_down_has_not_expired(firing):
    assert play(firing, snapshot({18: 0.3}, december(11), events=[event(18)])) == ["cpi-1-moved-1"]


def test_a_move_that_the_market_priced_first_leaves_one_alert(machine):
    play(machine, snapshot({10: 0.6}), snapshot({10: 0.2, 18: 0.6}, 1))
    assert len(machine.alerts) == 2
    play(machine, snapshot({10: 0.2, 18: 0.6}, 2, events=[event(18)]))
    assert states(machine) == {"cpi-1": "firing"}


def test_an_event_added_under_an_unexplained_alert_names_it(machine):
    play(machine, snapshot({18: 0.6}, events=[]))
    assert play(machine, snapshot({18: 0.6}, 1, events=[event(18)])) == ["day-2025-12-18-1-moved-1"]
    assert [alert.kind for alert in machine.alerts] == ["cpi"]


def test_a_cancelled_event_takes_its_alert_and_leaves_no_unexplained_twin(machine):
    play(machine, snapshot({10: 0.6}))
    (ended,) = machine.step(snapshot({10: 0.6}, 1, events=[]))
    assert ended.change == "resolved"
    assert "cancelled" in ended.alert.reason
    assert play(machine, snapshot({10: 0.6}, 2, events=[]), snapshot({}, 3, events=[])) == []
    assert play(machine, snapshot({10: 0.6}, 4, events=[])) == ["day-2025-12-10-1-firing"]


def test_old_and_repeated_calendars_change_nothing(firing):
    assert play(firing, snapshot({}, 0), snapshot({}, -60)) == []
    assert play(firing, snapshot({10: 0.3}, 0, sequence=1)) == []
    assert play(firing, snapshot({}, 0, sequence=2)) == ["cpi-1-resolved"]


def test_a_simulated_market_starts_afresh_under_ids_of_its_own(firing):
    assert play(firing, snapshot({10: 0.3}, -600, simulated=True)) == ["sim-cpi-1-firing"]
    assert [alert.simulated for alert in firing.alerts] == [True]


def test_an_id_is_fit_for_a_header_whatever_the_events_is(machine):
    (fired,) = play(machine, snapshot({10: 0.3}, events=[event(10, id="a.b\r\nc: é@x")]))
    assert fired.replace("-", "").isalnum()
    assert fired.isascii()


def election(abnormal, day=23, others=()):
    watch = ElectionWatch(
        event=event(day, "election"),
        start=dt.date(2025, 12, 19),
        end=dt.date(2025, 12, 31),
        trading_days=7,
        svix_bp=30.0,
        abnormal_svix_bp=abnormal,
        noise_bp=0.2,
        threshold_bp=4.0,
        flagged=(abnormal or 0) >= 4,
        other_events=others,
    )
    return {"elections": (watch,)}


def test_the_election_tracker_fires_stays_and_resolves_by_its_own_threshold(machine):
    path = [3.9, 4.1, None, 2.5, 1.5]
    seen = [play(machine, snapshot(at=at, **election(bp))) for at, bp in enumerate(path)]
    assert seen == [[], ["election-1-firing"], [], [], ["election-1-resolved"]]


def test_an_election_keeps_its_alert_when_it_comes_among_the_priced_days(machine):
    play(machine, snapshot(**election(10, 22)))
    near = snapshot({22: 10}, 1, events=[event(22, "election")], **election(10, 22))
    assert play(machine, near) == ["election-1-escalated-extreme"]


def test_an_event_moved_into_an_elections_long_period_does_not_take_its_premium(firing):
    later = election(3, others=(event(29),))
    assert play(firing, snapshot(at=1, events=[], **later)) == ["cpi-1-resolved"]


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_before_every_calendar_changes_nothing(seed):
    rng = random.Random(seed)
    steady_machine, stored = Replay(), msgspec.json.encode(State())
    at, abnormal, cpi_day, ids, seen = 0, {}, 10, [], set()
    for _ in range(300):
        at += rng.choice([10, 30, 600, 600, 18_000])
        if rng.random() < 0.15:
            abnormal = {day: rng.choice([0, 0, 0.3, 0.6, 3, -0.6]) for day in (5, 10, 11, 18)}
            cpi_day = rng.choice([cpi_day] * 5 + [10, 18])
        left_out = [rng.choice([9, 10, 11])] if rng.random() < 0.1 else []
        each = calendar(abnormal, at, events=[event(cpi_day)], left_out=left_out)
        restarted = Replay(state=msgspec.json.decode(stored, type=State))
        transitions = steady_machine.teller.step(each)
        assert restarted.teller.step(each) == transitions
        stored = msgspec.json.encode(restarted.state)
        ids += [transition.id for transition in transitions]
        seen |= {*states(restarted).values(), *(t.alert.state for t in transitions)}
    assert len(set(ids)) == len(ids)
    assert seen >= {"pending", "firing", "resolved"}


def reasons(machine, *calendars):
    return [t.alert.reason for each in calendars for t in machine.step(each)]


def test_an_unexplained_alert_expires_at_its_days_bell(machine):
    play(machine, snapshot({4: 0.6}), snapshot({4: 0.6}, december(4, 15, 59)))
    assert reasons(machine, snapshot({}, december(4, 16))) == ["Its day is over."]


def test_an_alert_named_after_news_expires_with_it_even_if_it_is_brought_forward(machine):
    late, early = ([event(4, "gdp", hour=hour)] for hour in (8, 6))
    play(machine, priced({4: 1}, events=late))
    assert reasons(machine, priced({4: 1}, early[0].time, events=early)) == ["The news is out."]


def test_an_alert_named_after_news_is_not_renamed_once_that_is_out(machine):
    play(machine, priced({4: 1}, events=[event(4, "gdp")]))
    play(machine, priced({}, event(4).time, events=[]))
    assert machine.state.machine.ended[0].reason == "The news is out."


def test_nothing_is_raised_at_the_moment_of_its_event(machine):
    play(machine, snapshot({10: 3}, CPI.time))
    assert machine.alerts == []


def test_a_refusal_is_the_reason_that_an_alert_is_unknown(firing):
    play(firing, snapshot(at=1, refusal="No wings."))
    assert firing.alerts[0].unknown == "No wings."


def test_an_alert_ends_when_no_rule_watches_its_event_any_more(firing):
    restarted = Replay(state=firing.state, rules=[Rule(name="rest", level="high")])
    assert reasons(restarted, snapshot({10: 0.3}, 1)) == ["No rule watches its period now."]


def test_of_two_alerts_on_one_period_the_announced_one_stays(machine):
    fomc, moved = event(18, "fomc"), [event(18), event(18, "fomc", hour=14)]
    play(machine, snapshot({10: 0.3}, events=[CPI, fomc]))
    play(machine, calendar({10: 0.3, 18: 0.3}, 1, events=[CPI, fomc]))
    play(machine, calendar({18: 0.3}, 2, events=moved))
    assert states(machine) == {"cpi-1": "firing"}


def test_an_unexplained_alert_gives_way_to_that_of_an_event_which_moves_in(machine):
    jobs = event(10, "nfp")
    play(machine, snapshot({10: 0.6, 18: 0.6}, events=[jobs]))
    ending, _ = reasons(machine, snapshot({18: 0.6}, 1, events=[event(18, "nfp")]))
    assert ending == "It now shares its period with NFP, whose alert stands for both."
    assert states(machine) == {"nfp-1": "firing"}


def test_an_alert_stays_for_the_other_event_of_its_day_if_its_own_is_cancelled(machine):
    play(machine, snapshot({10: 1}, events=[CPI, event(10, "fomc", hour=14)]))
    assert play(machine, snapshot({10: 1}, 1)) == ["fomc-1-moved-1"]


def test_a_day_that_an_event_left_can_alert_for_another_event(firing):
    play(firing, snapshot({10: 0.3}, 1, events=[]))
    assert play(firing, snapshot({10: 0.3}, 2, events=[event(10, "fomc")])) == ["fomc-1-firing"]


def test_a_cancelled_event_that_was_never_announced_leaves_its_day_free_to_alert(machine):
    play(machine, calendar({10: 0.6}))
    assert play(machine, snapshot({10: 0.6}, 1, events=[])) == ["day-2025-12-10-1-firing"]


def test_an_event_that_moves_to_a_day_at_fault_keeps_its_last_figures(firing):
    play(firing, snapshot({18: -0.6}, 1, events=[event(18)]))
    assert (firing.alerts[0].end.day, firing.alerts[0].reading.abnormal_bp) == (18, 0.3)


def test_an_alert_follows_its_event_into_a_merged_period_and_is_judged_there(firing):
    merged = {"events": [event(18)], "left_out": [18]}
    assert play(firing, snapshot({18: 0.3}, 1, **merged)) == ["cpi-1-moved-1"]
    assert play(firing, snapshot({}, 2, **merged)) == ["cpi-1-resolved"]


def test_an_unexplained_alert_takes_no_notice_of_the_days_next_to_it(machine):
    play(machine, snapshot({17: 0.6}))
    assert play(machine, snapshot({16: 3, 17: 0.6, 18: 3}, 1)) == [
        "day-2025-12-16-1-firing",
        "day-2025-12-18-1-firing",
    ]


@pytest.mark.parametrize(("bp", "end"), [({17: 0.6}, 17), ({16: 0.6, 17: -0.6}, 17)])
def test_a_split_period_is_left_for_its_dearer_part_only_if_both_are_known(machine, bp, end):
    play(machine, snapshot({16: 0.6}, unlisted=[16]), snapshot(bp, 1))
    first = next(alert for alert in machine.alerts if alert.id == "day-2025-12-17-1")
    assert first.end.day == end


def test_a_premium_must_fall_under_half_of_the_old_threshold_and_of_the_new(firing):
    for at, (bar, bp) in enumerate([(1.0, 0.1), (0.1, 0.06)], 1):
        moved = replace(snapshot({10: bp}, at, noise=0), thresholds_bp={"elevated": bar})
        assert play(firing, moved) == []


def test_a_whole_chain_sets_the_level_whatever_a_stream_showed_before(machine):
    play(machine, calendar({10: 0.3}), snapshot({10: 3}, 1))
    assert machine.alerts[0].level == "extreme"


def test_the_firings_of_the_latest_three_hundred_subjects_are_counted(machine):
    days = {f"s{n}": (1, dt.date(2025, 1, 1) - dt.timedelta(n)) for n in range(299)}
    episodes = machine.state.machine.episodes = days
    play(machine, snapshot({10: 0.3, 16: 0.6}))
    assert len(episodes) == 300 and "s298" not in episodes


@pytest.mark.parametrize(
    ("rule", "fields", "fires"),
    [
        ({}, {}, True),
        ({"hold_s": 1}, {}, False),
        ({"kinds": ["fomc"]}, {}, False),
        ({}, {"left_out": [10]}, False),
        ({}, {"simulated": True}, False),
        ({}, {"at": 0, "sequence": 1}, False),
    ],
)
def test_a_later_interim_calendar_is_judged_only_by_rules_without_a_hold(rule, fields, fires):
    machine = machine_with(Rule(**{"name": "now", "kinds": ["cpi"], "hold_s": 0, **rule}))
    glance = calendar({10: 3}, **{"at": 1, "interim": True, **fields})
    assert play(machine, calendar(), glance) == ["cpi-1-firing"] * fires
    assert len(machine.alerts) == fires


@pytest.mark.parametrize(("day", "told"), [(10, ["cpi-1-escalated-extreme"]), (18, [])])
def test_an_interim_calendar_escalates_but_leaves_a_moved_event_to_the_next_tick(day, told):
    machine = machine_with(Rule(name="now", kinds=["cpi"], hold_s=0))
    assert play(machine, calendar({10: 3}, interim=True)) == []
    play(machine, calendar({10: 0.3}))
    assert play(machine, calendar({day: 3}, 1, interim=True, events=[event(day)])) == told


def test_a_reset_restores_one_alert_of_a_subject_and_none_that_had_truly_ended(firing):
    play(firing, snapshot({10: 0.3, 4: 0.6}, 30), snapshot({10: 0.3}, 60))
    play(firing, snapshot({16: 0.6}, 90), snapshot({}, 120), snapshot({10: 0.3}, 180))
    play(firing, snapshot({10: 0.3, 16: 0.6}, 240), snapshot({}, december(3)))
    play(firing, calendar({18: 0.6}, december(3, 11)))
    play(firing, calendar(at=60, clock_set_back=True, refusal="No quotes."))
    assert states(firing) == {"cpi-2": "firing", "day-2025-12-16-2": "firing"}


def test_an_alert_clears_under_half_its_level_though_noise_had_raised_its_threshold(machine):
    play(machine, snapshot({10: 0.4}, noise=0.13))
    dearer = replace(snapshot({10: 0.1}, 1, noise=0), thresholds_bp={"elevated": 1})
    assert play(machine, dearer, snapshot({}, 2, noise=None)) == ["cpi-1-resolved"]
    assert machine.state.machine.ended[0].since == december(2) + dt.timedelta(seconds=2)


def test_an_alert_on_the_record_stands_while_its_rank_does():
    machine = machine_with(Rule(name="cheap", kinds=["cpi"], record_below=20))
    eves = [priced({}, december(9, hour)) for hour in (16, 17)]
    assert play(machine, *eves) == ["cpi-1-firing"]
    assert play(machine, priced({}, december(9, 18), normal=1)) == ["cpi-1-resolved"]


def test_an_event_cancelled_on_its_own_morning_leaves_no_unexplained_twin(firing):
    ticks = (snapshot({10: 0.6}, december(10, 7, minute), events=[]) for minute in (0, 1))
    assert play(firing, *ticks) == ["cpi-1-resolved"]
