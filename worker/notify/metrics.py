"""The notifier's Prometheus metrics, by receiver."""

from __future__ import annotations

import time

from prometheus_client import CollectorRegistry, Counter, Gauge


class NotifierMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.outcomes = Counter(
            "lkplo_notifications", "By outcome", ["receiver", "outcome"], registry=registry
        )
        self.failing = Gauge(
            "lkplo_receiver_failing_seconds",
            "Since the first of the attempts that have failed in a row",
            ["receiver"],
            registry=registry,
        )


class ReceiverMetrics:
    def __init__(self, shared: NotifierMetrics, receiver: str) -> None:
        self.delivered, self.given_up, self._retried = (
            shared.outcomes.labels(receiver, one) for one in ("delivered", "given_up", "retried")
        )
        self._failing_since: float | None = None
        shared.failing.labels(receiver).set_function(self._failing_seconds)

    def failed(self) -> None:
        self._retried.inc()
        self._failing_since = self._failing_since or time.monotonic()

    def succeeded(self) -> None:
        self._failing_since = None

    def _failing_seconds(self) -> float:
        return time.monotonic() - since if (since := self._failing_since) else 0
