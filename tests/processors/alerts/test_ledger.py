import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.ledger import Ledger, Told, alert_messages
from premwatch.processors.alerts.tracks import Track, Transition
from premwatch.settings.alerts import Rule
from tests.support.alerts import START, december, notifications, priced

RULE, SNAPSHOT = Rule(name="events"), priced({10: 1})
ALERT = notifications(SNAPSHOT)[0].alert


def costing(bp, pct=1.0, **fields):
    fields = {"noise_bp": None, "uncertainty_bp": None, **fields}
    return replace(
        ALERT, reading=replace(ALERT.reading, abnormal_bp=bp, straddle_pct=pct, **fields)
    )


def followed(ledger, alert, calendar=SNAPSHOT):
    ledger.follow(Track(alert=alert, subject="cpi", settles=alert.expires), RULE, calendar)
    return [message.change for message in alert_messages([alert], (), ledger, START)]


def having_told(alert):
    return Ledger({alert.id: Told(alert=alert)})


@pytest.mark.parametrize(
    ("before", "now", "least"),
    [
        ({}, {}, 0.25),
        ({"noise_bp": 0.25}, {}, 0.5),
        ({}, {"noise_bp": 0.25}, 0.75),
        ({"uncertainty_bp": 0.25}, {"uncertainty_bp": 0.5}, 1),
    ],
)
def test_a_repricing_is_a_quarter_bp_twice_the_uncertainty_and_thrice_the_noise(before, now, least):
    for move, told in ((least - 0.01, []), (least, ["repriced"])):
        assert followed(having_told(costing(0.5, **before)), costing(0.5 + move, 2, **now)) == told


@pytest.mark.parametrize("change", [{"baseline": None}, {"pct": None}, {"trading_days": 2}])
def test_a_figure_with_a_new_meaning_is_no_repricing_but_the_next_is_measured_from_it(change):
    ledger = having_told(costing(1, **change))
    assert followed(ledger, costing(2, 2)) == followed(ledger, costing(2.1, 2.1)) == []
    assert followed(ledger, costing(1)) == ["repriced"]


def test_a_streamed_move_that_turns_round_starts_its_hold_again():
    ledger, told = having_told(costing(1)), []
    for second, bp in ((0, 2), (30, 2), (60, 0.5), (90, 0.5), (120, 0.5)):
        tick = priced(at=second, snapshot=False)
        told.append(followed(ledger, costing(bp, bp, as_of=tick.as_of), tick))
    assert told == [[], [], [], [], ["repriced"]]


@pytest.mark.parametrize(("unknown", "owed"), [(None, []), ("No quotes.", ["repriced"])])
def test_a_priced_eve_tells_the_figures_and_is_dated_by_its_quotes(unknown, owed):
    ledger, dearer = having_told(costing(1)), costing(2, 2)
    ledger.note(Transition("eve", "eve", december(9), replace(dearer, unknown=unknown)))
    assert followed(ledger, dearer) == owed
    ledger.note(Transition("outcome", "outcome", december(10), dearer))
    assert ledger.days == {"eve": december(9) if unknown else START, "outcome": december(10)}


def test_a_reset_voids_eves_by_the_quotes_and_digests_by_the_clock():
    days = {f"{day}-{kind}": december(day) for day in (2, 3, 4) for kind in ("eve", "digest")}
    ledger = Ledger(days=days)
    ledger.forget_after(december(2), december(3))
    assert list(ledger.days) == ["2-eve", "2-digest", "3-digest"]


def test_no_id_is_used_twice_and_the_last_thousand_are_kept():
    ledger, message = Ledger(ids=dict.fromkeys(map(str, range(998)), True)), ("eve", START, ALERT)
    assert [ledger.note(Transition("a", *message)).id for _ in range(3)] == ["a", "a-2", "a-3"]
    assert next(iter(ledger.ids)) == "1"


@pytest.mark.parametrize(("kind", "time"), [("cpi", december(4)), ("feed", december(3))])
def test_a_message_is_dated_by_the_last_quotes_but_the_feeds_by_its_change(kind, time):
    alert = replace(ALERT, kind=kind, state="escalated", since=december(3))
    (first,) = alert_messages([alert], (), Ledger(), december(4))
    (last,) = alert_messages(
        (), [replace(alert, state="resolved")], having_told(alert), december(4)
    )
    assert (first.id, last.id) == ("cpi-1-escalated-high", "cpi-1-resolved")
    assert first.time == last.time == time
