"""One owned input partition: its detector, how far it has come, and what of that is committed."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import partial

from confluent_kafka import Message, TopicPartition

from lkplo_stream.stream.refit import RefitRequest
from worker import records
from worker.control import Inbox
from worker.kafka.intake import Intake
from worker.kafka.publisher import Publisher
from worker.monitoring.metrics import Metrics
from worker.refits import RefitPool
from worker.registry import Decode
from worker.scorer import Scored, Scorer, log_notice
from worker.settings import Settings
from worker.state.layout import Keys, News
from worker.state.restorer import Start
from worker.state.store import Store

_RETRY_SECONDS = 0.5


@dataclass(frozen=True)
class Services:
    """What all of a worker's partitions share."""

    settings: Settings
    decode: Decode
    refits: RefitPool
    metrics: Metrics
    chunk: int  # bytes that a record of the state topic may hold


class Partition:
    def __init__(self, services: Services, number: int, start: Start) -> None:
        settings, found = services.settings, start.recovered
        self.number = number
        self._services = services
        self._source = f"{settings.input_topic}:{number}"
        self._intake = Intake(self._source, services.decode)
        self._retry_at: float | None = None
        self._backlog: list[Message] = []  # consumed, and not yet scored
        self._changed = False  # since the last commit
        self._swapped = False  # likewise; a new model gives no score until a restart would find it
        self._told = False  # news went out that the committed checkpoint still holds

        self.progress = start.progress
        self._scorer = Scorer(settings, self._refit, start.progress.inferred)
        self.engine = self._scorer.engine
        if restored := found.restored:
            self.engine.resume(restored.ledger, restored.watch, restored.notice(start.origin))
        self._home, keys = start.home, Keys.of(settings, number)
        lag = settings.state_interval
        self._store = Store(self.engine, keys, start.home, services.chunk, lag, found)
        self.hear()

    @property
    def held(self) -> bool:
        """It waits for its first model, for a new one to be saved, or for the schema registry."""
        return self.engine.waiting or self._swapped or self._retry_at is not None

    @property
    def can_catch_up(self) -> bool:
        if self.engine.waiting or self._swapped or not self._backlog:
            return False
        return self._retry_at is None or time.monotonic() >= self._retry_at

    @property
    def urgent(self) -> bool:
        return bool(self.progress.news) or self._told

    def unsaved(self, hurry: bool) -> bool:
        lag = self._store.lag
        return self._changed or self.urgent or (lag.behind if hurry else lag.due(time.monotonic()))

    def take(self, messages: list[Message], publisher: Publisher) -> None:
        """Score and publish what can be. With no messages, catch up after a wait."""
        self._backlog += messages
        if not self.can_catch_up:
            return
        arrivals = self._intake.read(self._backlog, self._scorer)
        is_whole = len(arrivals.records) == len(self._backlog)
        self._retry_at = None if is_whole else time.monotonic() + _RETRY_SECONDS
        scored = self._scorer.score(arrivals)
        publisher.verdicts(self.number, self._backlog, scored)
        self._services.metrics.count_verdicts(scored, arrivals.times)
        self._note(scored)
        if done := len(scored.scores):
            self.progress.offset, self._changed = (self._backlog[done - 1].offset() or 0) + 1, True
            del self._backlog[:done]

    def obey(self, inbox: Inbox) -> bool:
        """Carry out the commands that are new to it. Returns what `hear` does."""
        orders = inbox.orders(self.number, self.progress.obeyed)
        for order in orders:
            self.engine.obey(order)
        return bool(orders) and self.hear()

    def hear(self) -> bool:
        """Of what the engine did between batches. True if a new model waits to be saved."""
        scored = self._scorer.news()
        self._note(scored)
        self._swapped |= any(notice.kind == "swapped" for notice in scored.notices)
        return self._swapped

    def save(self, publisher: Publisher, hurry: bool) -> TopicPartition:
        """Send a checkpoint. Returns what is to be committed."""
        send, topic = partial(publisher.state, self._home), self._services.settings.input_topic
        mark = self._store.write(send, self.progress, time.monotonic(), hurry)
        self._told, self._changed = False, True
        return TopicPartition(topic, self.number, self.progress.offset, str(mark))

    def committed(self) -> None:
        self._store.committed()
        self._changed = self._swapped = False

    def announce(self, publisher: Publisher) -> None:
        publisher.announce(self.number, self.progress.news)
        self.progress.news, self._told = [], bool(self.progress.news)

    def _refit(self, request: RefitRequest) -> None:
        self._services.refits.submit(self.engine, request)

    def _note(self, scored: Scored) -> None:
        group = self._services.settings.group
        self._services.metrics.count_news(scored)
        for incident in scored.incidents:
            self.progress.news.append(
                News("alerts", incident.tag, records.encode(records.alert(incident)))
            )
        for notice in scored.notices:
            value = records.encode(records.model_notice(notice, self._source, group))
            self.progress.news.append(News("models", self._source.encode(), value))
            log_notice(notice, partition=self.number)
            if notice.kind == "swapped" and notice.key is None:
                self.progress.serving_since = time.time()
