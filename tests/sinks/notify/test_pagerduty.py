import time
from typing import get_args

import msgspec
import pytest
from apprise.plugins.pagerduty import PAGERDUTY_API_LOOKUP
from msgspec.structs import replace

from premwatch.records.calendar import Level
from premwatch.sinks.notify import outbox_depths
from premwatch.sinks.notify.probe import probe_receivers
from tests.support.alerts import (
    Receiver,
    december,
    delivering,
    enqueue,
    notifications,
    snapshot,
    with_receivers,
)
from tests.support.waiting import wait_for

KEY = "0123456789abcdef" * 2
URL = f"pagerduty://{KEY}@token/desk?region=eu&group=vol"


class PagerDuty(Receiver):
    """Keeps incidents by the rules of the Events API v2. Only a new one pages anybody."""

    def __init__(self):
        super().__init__(self._enqueue)
        self.incidents, self.throttled = [], 0

    def _enqueue(self, request):
        event = request.json
        if self.throttled:
            self.throttled -= 1
            return 429
        key = event.get("dedup_key") or str(len(self.requests))
        if event["routing_key"] != KEY or len(key) > 255:
            return 400
        standing = next((i for i in self.incidents if i["key"] == key and i["open"]), None)
        if event["event_action"] == "resolve":
            (standing or {})["open"] = False
        elif not {"summary", "source", "severity"} <= event["payload"].keys():
            return 400
        elif standing is None:
            self.incidents.append({"key": key, "open": True, **event["payload"]})
        return 202


@pytest.fixture
def pagerduty(monkeypatch):
    with PagerDuty() as mock:
        for region in PAGERDUTY_API_LOOKUP:
            monkeypatch.setitem(PAGERDUTY_API_LOOKUP, region, f"{mock.url}/{region}")
        yield mock


def deliver(settings, store):
    with delivering(with_receivers(settings, apprise=[URL]), store):
        wait_for(lambda: outbox_depths(store).get("apprise") == 0)


def test_an_alert_pages_once_and_again_when_it_escalates(pagerduty, settings, store):
    notes = notifications(
        snapshot({10: 0.3, 16: 0.6}),
        snapshot({10: 3, 16: 0.6}, 60),
        snapshot({10: 3}, 120),
        snapshot({}, december(10, 12)),
    )
    assert {note.change for note in notes} == {"firing", "escalated", "resolved", "expired"}
    pagerduty.throttled = 1
    # Delivery is at least once.
    enqueue(store, [copy for note in notes for copy in (note, note)])
    deliver(settings, store)
    assert [(i["summary"], i["open"], i["source"], i["group"]) for i in pagerduty.incidents] == [
        (note.title, False, "desk", "vol")
        for note in notes
        if note.change in ("firing", "escalated")
    ]
    assert {request.path for request in pagerduty.requests} == {"/hook/eu"}


def test_an_alert_that_fired_without_a_level_pages_at_each_one(pagerduty, settings, store):
    firing, resolved = notifications(snapshot({10: 0.3}), snapshot({}, 60))
    rises = [replace(firing, change="escalated", level=level) for level in get_args(Level)]
    enqueue(store, [replace(firing, level=None), *rises, resolved])
    deliver(settings, store)
    assert [incident["open"] for incident in pagerduty.incidents] == [False] * 4


def test_an_escalation_without_a_level_pages_too(pagerduty, settings, store):
    """As when a broker's login lapses after its notice."""
    firing, resolved = notifications(snapshot({10: 0.3}), snapshot({}, 60))
    notes = firing, replace(firing, change="escalated"), resolved
    enqueue(store, [replace(note, level=None) for note in notes])
    deliver(settings, store)
    assert [incident["open"] for incident in pagerduty.incidents] == [False] * 2


def test_an_incident_is_resolved_even_after_its_event_has_passed(pagerduty, settings, store):
    firing, resolved = notifications(snapshot({10: 0.3}), snapshot({}, 60))
    enqueue(store, [firing])
    deliver(settings, store)
    store.client.delete(store.key("outbox"))
    store.client.hset(store.key("outbox:cursors"), "apprise", "0-0")
    long_ago = f"{int(time.time() - 30 * 86_400) * 1000}-0"
    store.client.xadd(store.key("outbox"), {"body": msgspec.json.encode(resolved)}, long_ago)
    deliver(settings, store)
    assert [incident["open"] for incident in pagerduty.incidents] == [False]


def test_a_simulation_does_not_resolve_the_markets_incident(pagerduty, settings, store):
    firing, resolved = notifications(snapshot({10: 0.3}), snapshot({}, 60))
    enqueue(store, [firing, replace(resolved, simulated=True)])
    deliver(settings, store)
    assert [incident["open"] for incident in pagerduty.incidents] == [True]


def test_a_test_message_leaves_no_incident_open(pagerduty, settings):
    assert probe_receivers(with_receivers(settings, apprise=[URL])) == {"apprise": None}
    assert [incident["open"] for incident in pagerduty.incidents] == [False]
