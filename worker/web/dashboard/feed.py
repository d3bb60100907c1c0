"""The thread that reads the output topics into a board."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import structlog
from confluent_kafka import Message

from worker.config.settings import Settings
from worker.errors import Interrupted
from worker.ingest.metadata import text
from worker.kafka import published
from worker.kafka.clients import Clients
from worker.kafka.tail import Tail
from worker.records import DeadLetterHeaders
from worker.web.dashboard.board import Board, DeadLetter

log = structlog.get_logger()

_BACKLOGS = {"scores": 500_000, "alerts": 50_000, "models": 50_000, "dead-letters": 5_000}
_METADATA_SECONDS = 2
_BATCH = 10_000


class Feed:
    def __init__(self, settings: Settings, clients: Clients) -> None:
        self.board, self.lock = Board(), threading.Lock()
        self._settings, self._clients = settings, clients
        self._tail = Tail(clients, {settings.topic(name): n for name, n in _BACKLOGS.items()})
        self._status = {"broker": "connecting", "trouble": ""}
        self._closed = threading.Event()
        self._thread = ThreadPoolExecutor(1, "feed")
        self._running = self._thread.submit(self._run)

    def view(self, span: int, key: str | None, incident: str | None = None) -> dict[str, object]:
        about = {
            **self._status,
            "prefix": self._settings.prefix,
            "has_topics": self._settings.topic("scores") in self._tail.topics,
            "caught_up": self._tail.caught_up,
        }
        with self.lock:
            return about | self.board.view(span, key, _now(), incident)

    def partitions(self, topic: str) -> int:
        return self._tail.topics.get(topic, 0)

    def check(self) -> None:
        """Raise the error that ended the thread, if it has ended."""
        if self._running.done():
            self._running.result()

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown()
        self._tail.close()

    def _run(self) -> None:
        refresh_at = 0.0
        while not self._closed.is_set():
            if time.monotonic() >= refresh_at:
                self._refresh_metadata()
                refresh_at = time.monotonic() + _METADATA_SECONDS
            by_topic: defaultdict[str | None, list[Message]] = defaultdict(list)
            for message in self._tail.read(_BATCH, 0.2):
                by_topic[message.topic()].append(message)
            self._add_to_board(*(by_topic[self._settings.topic(name)] for name in _BACKLOGS))

    def _refresh_metadata(self) -> None:
        try:
            self._tail.assign_new_partitions()
        except Interrupted as error:
            cause = self._clients.last_error or str(error)
            if self._status["broker"] != "down":
                where = self._settings.bootstrap_servers
                log.warning(f"cannot reach Kafka at {where}; trying again", cause=cause)
            self._status = {"broker": "down", "trouble": cause}
        else:
            if self._status["broker"] == "down":
                log.info("Kafka is back")
            self._status = {"broker": "up", "trouble": ""}

    def _add_to_board(
        self,
        scores: list[Message],
        alerts: list[Message],
        models: list[Message],
        dead: list[Message],
    ) -> None:
        verdicts = published.scores(scores)
        with self.lock:
            if verdicts:
                self.board.add_scores(verdicts, _now())
            for alert in published.alerts(alerts):
                self.board.add_alert(alert)
            for notice in published.notices(models):
                self.board.add_notice(notice)
            for message in dead:
                self.board.add_dead_letter(_dead_letter(message))


def _dead_letter(message: Message) -> DeadLetter:
    texts = {name: text(value) for name, value in dict(message.headers() or ()).items()}
    headers = DeadLetterHeaders.of(texts)
    return DeadLetter(
        id=headers.id,
        key=text(message.key()),
        cause=headers.cause,
        error=headers.error,
        start=text((message.value() or b"")[:160]) or "",
        at=message.timestamp()[1],
    )


def _now() -> int:
    return int(time.time() * 1000)
