import datetime as dt

import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.tracks import Clock, Hold, Transition, describe_move
from tests.support.alerts import CPI, START, calendar, december, event, notifications, priced

(DAY,) = (note.alert for note in notifications(priced({12: 1})))
ON_CPI = replace(DAY, event=CPI, title="CPI")


@pytest.mark.parametrize(
    ("received", "simulated", "due", "now"),
    [(8, False, 12, 12), (9, False, 2, 5), (None, False, 2, 2), (3, True, 2, 11), (13, True, 2, 2)],
)
def test_quotes_that_are_simulated_or_a_week_old_set_the_clock(received, simulated, due, now):
    clock = Clock.of(START, received and december(received), december(12), simulated=simulated)
    assert clock == (december(due), december(now))


@pytest.mark.parametrize(
    ("seconds", "held"), [([0, 900], 30), ([0, 20, 10], 20), ([0, 10, 20], 20), ([0], 0)]
)
def test_a_gap_counts_for_half_a_hold_and_a_step_back_for_nothing(seconds, held):
    hold = Hold()
    assert not any(hold.has_held("up", 60, calendar(at=second)) for second in seconds)
    assert hold.held_ns == held * 10**9


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (ON_CPI, {"event": event(18)}, "It was set for Wed 10 Dec 08:30."),
        (
            ON_CPI,
            {"event": event(12, "fomc"), "title": "FOMC"},
            "The period now holds FOMC; the alert was on CPI, 2025-12-12.",
        ),
        (DAY, {"end": dt.date(2025, 12, 11)}, "The listed expiries have changed. It was on "),
        (DAY, {"start": START, "title": "GDP"}, "The listed expiries have changed. It was on "),
        (DAY, {"title": "GDP"}, "The schedule has changed. The alert was called: Unexplained "),
        (DAY, {"start": START}, None),
        (DAY, {"title": "GDP", "reading": None}, None),
        (DAY, {"title": "GDP", "unknown": "No quotes."}, None),
        (replace(DAY, end=None), {"end": DAY.end, "reason": "It moved."}, "It moved."),
        (replace(DAY, end=None), {"reason": "The feed is down."}, None),
    ],
)
def test_a_move_is_put_down_to_its_cause(old, new, words):
    said = describe_move(old, replace(old, **new))
    assert said.startswith(words) if words else said is None


def test_only_a_repricing_has_a_previous_reading():
    assert Transition("id", "escalated", START, DAY, told=DAY).previous is None
