"""Small snapshots in the layout of the release that kept no ledger."""

import msgspec
from msgspec.structs import replace

from premwatch.processors.alerts.owed import State
from premwatch.processors.alerts.upgrade import upgrade
from tests.support.alerts import START, december, notifications, priced

(ALERT,) = (note.alert for note in notifications(priced({10: 1})))
EARLIER = replace(ALERT.reading, abnormal_bp=0.5)


def upgraded(machine, **snapshot):
    state = State()
    state.machine.as_of = december(11)
    upgrade(state, msgspec.json.encode({"machine": machine, **snapshot}))
    return state


def test_what_was_told_enters_the_ledger_with_its_ids():
    told = {"alert": ALERT, "moves": 1, "told": {"reading": EARLIER, "repricings": 2}}
    tracks = [told, {"alert": replace(ALERT, id="b")}]
    days = [{"name": "day", "alert": ALERT}]
    old = {"time": START, "kind": "", "date": ALERT.date, "end": None, "title": "", "text": ""}
    updates = [{"id": change, "change": change, **old} for change in ("outcome", "repriced")]
    state = upgraded({"tracks": tracks, "event_days": days}, recent=[ALERT], updates=updates)
    assert [each.alert.reading for each in state.ledger.alerts.values()] == [EARLIER, ALERT.reading]
    assert [*state.ledger.ids] == [
        "cpi-1-moved-1",
        "cpi-1-repriced-1",
        "cpi-1-repriced-2",
        "outcome",
        "day-eve",
    ]
    assert (state.ledger.days, state.machine.ended) == (
        {"outcome": START, "day-eve": START},
        [ALERT],
    )
    assert (state.seen.began, [day.day for day in state.seen.days]) == (december(9, 16), [9, 11])
