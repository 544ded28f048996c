"""PagerDuty's Events API v2: one open incident for each alert, resolved when the alert ends.

A trigger with an open incident's key pages nobody, so an escalation opens a new incident, under a
key of its own, and resolves the one before.

The receiver is written as an apprise URL, and apprise reads it. Its own sender ties no event to
another unless the URL fixes one key for all, so a resolution would open a second incident.
"""

import datetime as dt
from typing import Any

import msgspec

from premwatch.processors.alerts.messages import message_body
from premwatch.records.alerts import ENDINGS, TEST, Notification
from premwatch.settings.notify import NotifySettings, Receiver
from premwatch.sinks.notify.channel import Channel, post_json

_OPENINGS = ("firing", "escalated", "test")
_SUMMARY_CHARS = 1024
_KEY_CHARS = 255
# The ends of an alert's keys: as it fired, and after each escalation.
_STEPS = ("", ":elevated", ":high", ":extreme")


class PagerDutyChannel(Channel):
    keeps_alerts_open = True

    def __init__(
        self, name: str, receiver: Receiver, settings: NotifySettings, service: Any, prefix: str
    ) -> None:
        super().__init__(name, receiver.level)
        self._service, self._timeout_s, self._prefix = service, settings.timeout_s, prefix

    def wants(self, notification: Notification) -> bool:
        """Any other news would reopen an incident that somebody has resolved by hand."""
        return notification.change in (*_OPENINGS, *ENDINGS) and super().wants(notification)

    def send(self, notification: Notification, body: bytes) -> None:
        step = len(_STEPS)
        if notification.change in _OPENINGS:
            rose = notification.change == "escalated"
            # A login that lapses escalates, and has no level.
            step = _STEPS.index(f":{notification.level or 'high'}") if rose else 0
            self._post(notification, _STEPS[step], "trigger", self._description(notification))
        for ended in _STEPS[: 1 if notification.change == "test" else step]:
            self._post(notification, ended, "resolve", {})

    def _post(
        self, notification: Notification, step: str, action: str, more: dict[str, object]
    ) -> None:
        from apprise.plugins.pagerduty import PAGERDUTY_API_LOOKUP

        # Two monitors, or a simulation and the market, give their alerts the same ids.
        key = f"{self._prefix}premwatch:{'sim:' * notification.simulated}{notification.alert.id}"
        event = {
            "routing_key": self._service.integration_key,
            "event_action": action,
            "dedup_key": (key + step)[-_KEY_CHARS:],
            **more,
        }
        url = PAGERDUTY_API_LOOKUP[self._service.region_name]
        post_json(url, msgspec.json.encode(event), self._timeout_s)

    def _description(self, notification: Notification) -> dict[str, object]:
        service, now = self._service, dt.datetime.now(dt.UTC)
        payload = {
            "summary": notification.title[:_SUMMARY_CHARS],
            "severity": service.severity or _severity(notification),
            "source": service.source,
            "component": service.component,
            "group": service.group,
            "class": service.class_id,
            "custom_details": {**service.details, "message": message_body(notification, now)},
        }
        return {
            "client": "premwatch",
            "payload": {name: value for name, value in payload.items() if value},
            "links": [{"href": link} for link in (service.click, notification.link) if link],
        }


def _severity(notification: Notification) -> str:
    """As through apprise, since a desk's urgency rules may rest on it."""
    return "info" if notification.kind == TEST else "warning"
