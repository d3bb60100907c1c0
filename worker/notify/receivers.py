"""The three kinds of receiver, and the body that each takes."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import msgspec

from worker import wording
from worker.config.settings import Settings
from worker.kafka.published import PublishedAlert
from worker.notify.backlog import Item
from worker.notify.endpoint import Endpoint
from worker.records import Alert, encode
from worker.text import printable

_LEASE_SECONDS = 900  # after which Alertmanager resolves an alert that is not renewed
_SKEW_SECONDS = 2  # an end that is in its future does not shorten an alert
_SHORTEST_SECONDS = 0.5  # that an alert fires, so that Alertmanager's dispatcher sees it do so
_RENEWED_AT_ONCE = 200
_LONGEST_NAME = 200  # characters of a key or a value in a message
_SLACK_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "`": "'", "@": "@\u200b"})


class Receiver:
    name: str

    def __init__(self, endpoint: Endpoint, settings: Settings) -> None:
        self.endpoint, self._settings = endpoint, settings

    def pause_before(self, item: Item) -> float:
        return 0

    def body(self, item: Item) -> bytes:
        raise NotImplementedError

    def renewals(self, alerts: Sequence[PublishedAlert]) -> Iterator[bytes]:
        """The bodies that keep open incidents from timing out."""
        return iter(())

    def _link(self, alert: Alert) -> str | None:
        base = (self._settings.dashboard_url or "").partition("#")[0].rstrip("/")
        return f"{base}/#incident={quote(alert.incident, safe=':')}" if base else None


class Webhook(Receiver):
    name = "webhook"

    def body(self, item: Item) -> bytes:
        if link := self._link(item.alert):
            fields = msgspec.json.decode(item.record, type=dict[str, msgspec.Raw])
            return encode(fields | {"link": link})
        return item.record


class Slack(Receiver):
    name = "slack"

    def body(self, item: Item) -> bytes:
        alert = item.alert
        state = alert.severity.capitalize() + ", still going" * (alert.state == "updated")
        ending = f", {wording.ENDINGS[alert.reason]}" if alert.reason else ""
        title = f"*{'Resolved' if alert.reason else state}:* {_code(wording.subject(alert))}"
        lines = [f"{title}, {wording.extent(alert)}{ending}"]
        if alert.keys:
            lines.append(f"Among them {', '.join(map(_code, alert.keys))}")
        if alert.cause == "anomaly" and not alert.reason:
            for cause in wording.causes(alert):
                lines.append("{} read {}, expected {}".format(*map(_code, cause)))
        link = self._link(alert)
        see = f"<{link.replace('&', '&amp;')}|See the readings> of incident" if link else "Incident"
        lines.append(f"{see} {_code(alert.incident)}")
        return encode({"text": "\n".join(lines), "unfurl_links": False})


class Alertmanager(Receiver):
    name = "alertmanager"
    _fired_at = 0.0

    def pause_before(self, item: Item) -> float:
        is_end = item.alert.state == "resolved"
        return max(self._fired_at + _SHORTEST_SECONDS - time.monotonic(), 0) * is_end

    def body(self, item: Item) -> bytes:
        """An alert is known by its labels, so a new severity is a new alert and ends the old."""
        alert, ended = item.alert, time.time() - _SKEW_SECONDS
        if alert.state != "resolved":
            self._fired_at = time.monotonic()
        entries = [self._entry(alert, ended + _LEASE_SECONDS * (alert.state != "resolved"))]
        if item.previous and item.previous.alert.severity != alert.severity:
            entries.insert(0, self._entry(item.previous.alert, ended))
        return encode(entries)

    def renewals(self, alerts: Sequence[PublishedAlert]) -> Iterator[bytes]:
        for start in range(0, len(alerts), _RENEWED_AT_ONCE):
            some = alerts[start : start + _RENEWED_AT_ONCE]
            yield encode([self._entry(one, time.time() + _LEASE_SECONDS) for one in some])

    def _entry(self, alert: PublishedAlert, end: float) -> dict[str, Any]:
        labels = {
            "alertname": f"Lkplo{alert.cause.capitalize()}",
            "incident": alert.incident,
            "severity": alert.severity,
            "kind": alert.kind,
            "key": alert.key,
            "prefix": self._settings.prefix,
        }
        causes = ("{} read {}, expected {}".format(*one) for one in wording.causes(alert))
        annotations = {
            "summary": f"{wording.subject(alert)}: {wording.extent(alert)}",
            "description": "; ".join(causes),
        }
        start = min(
            max(alert.at / 1000, 0), time.time() - 2 * _SKEW_SECONDS
        )  # event time may be a replay's
        return {
            "labels": {name: text for name, text in labels.items() if text},
            "annotations": annotations,
            "startsAt": datetime.fromtimestamp(start, UTC),
            "endsAt": datetime.fromtimestamp(end, UTC),
        } | ({"generatorURL": link} if (link := self._link(alert)) else {})


def receivers_of(settings: Settings) -> list[Receiver]:
    given = (
        (Webhook, settings.webhook, settings.webhook_token, ""),
        (Alertmanager, settings.alertmanager, settings.alertmanager_token, "/api/v2/alerts"),
        (Slack, settings.slack, None, ""),
    )
    return [kind(Endpoint(url, token, path), settings) for kind, url, token, path in given if url]


def _code(text: str) -> str:
    """A user's text as Slack's inline code, where it can neither ping, link nor format."""
    shown = printable(text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}…")
    return f"`{shown.translate(_SLACK_TEXT)}`"
