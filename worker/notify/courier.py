"""Carries the alerts topic to one receiver, in a consumer group of its own.

An offset is committed only once all before it is delivered, so the topic itself is the queue.
"""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from contextlib import closing, suppress

import structlog
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, TopicPartition

from worker.config.settings import Settings
from worker.errors import Interrupted, Stopped
from worker.kafka import published
from worker.kafka.clients import Clients, failure
from worker.kafka.input import InputReader
from worker.notify.backlog import Backlog, Position
from worker.notify.endpoint import NotDelivered
from worker.notify.metrics import ReceiverMetrics
from worker.notify.receivers import Receiver

log = structlog.get_logger()

_BATCH, _MAX_WAITING = 100, 500  # records
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0  # seconds
_RENEW_SECONDS = 30
_RECOMMIT_SECONDS = 10  # a commit that nobody waited for may have failed
_TIMEOUT_SECONDS = 2


class Courier:
    def __init__(
        self,
        settings: Settings,
        clients: Clients,
        receiver: Receiver,
        metrics: ReceiverMetrics,
        stopped: Callable[[], bool],
    ) -> None:
        self._receiver, self._metrics, self._stopped = receiver, metrics, stopped
        self._topic, self._log = settings.topic("alerts"), log.bind(receiver=receiver.name)
        self.consumer = clients.consumer(**{"group.id": f"{settings.group}-notify-{receiver.name}"})
        self._reader = InputReader(self.consumer, self._topic, _BATCH)
        self._backlog = Backlog(settings.min_severity)
        self._committed: dict[int, Position] = {}
        self._wait = self._retry_at = self._renew_at = self._recommit_at = 0.0
        self._is_paused = False
        self.joined, self.turned_at = False, time.monotonic()

    def run(self) -> None:
        self.consumer.subscribe(
            [self._topic],
            on_assign=self._on_assign,
            on_revoke=self._on_revoke,
            on_lost=self._on_lost,
        )
        with closing(self.consumer), suppress(Stopped):  # closing revokes, and so commits
            while not self._stopped():
                self.turned_at = time.monotonic()
                self._read()
                if time.monotonic() >= self._retry_at:
                    self._deliver()
                self._commit_if_due()

    def _read(self) -> None:
        """It polls however long the receiver is down, so as to stay in its group."""
        if (is_full := len(self._backlog.waiting) >= _MAX_WAITING) != self._is_paused:
            (self.consumer.pause if is_full else self.consumer.resume)(self.consumer.assignment())
            self._is_paused = is_full
        has_work = bool(self._backlog.waiting) and time.monotonic() >= self._retry_at
        for messages in self._reader.poll(wait=not has_work).values():
            for message in messages:
                self._take(message)

    def _take(self, message: Message) -> None:
        partition, offset = message.partition() or 0, message.offset() or 0
        alert = next(iter(published.alerts([message])), None)
        if alert is None:
            self._log.warning("not an alert; passed over", partition=partition, offset=offset)
        self._backlog.add(partition, offset, alert, message.value() or b"")

    def _deliver(self) -> None:
        try:
            if time.monotonic() >= self._renew_at:
                self._renew()
            if self._backlog.waiting:
                self._deliver_next()
        except NotDelivered as trouble:
            self._wait = min(max(2 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
            seconds = max(self._wait * random.uniform(0.8, 1), trouble.retry_after)
            self._retry_at = time.monotonic() + seconds
            self._metrics.failed()
            self._log.warning(
                "not delivered; retrying", cause=trouble.cause, seconds=round(seconds, 1)
            )

    def _renew(self) -> None:
        self._renew_at = time.monotonic() + _RENEW_SECONDS
        for body in self._receiver.renewals(self._backlog.open_alerts()):
            self._post(body)

    def _deliver_next(self) -> None:
        time.sleep(self._receiver.pause_before(item := self._backlog.next()))
        try:
            self._post(self._receiver.body(item))
        except NotDelivered as trouble:
            if not (trouble.is_refusal and self._backlog.refused(item)):
                raise
            self._metrics.given_up.inc()
            self._log.error(
                "the receiver takes other alerts but not this one; given up",
                incident=item.alert.incident,
                state=item.alert.state,
                cause=trouble.cause,
            )
        else:
            self._backlog.delivered(item)
            self._metrics.delivered.inc()

    def _post(self, body: bytes) -> None:
        self._receiver.endpoint.post(body)
        self._metrics.succeeded()
        if self._wait:
            self._log.info("delivering again")
        self._wait, self.turned_at = 0.0, time.monotonic()

    def _commit_if_due(self) -> None:
        positions = self._backlog.positions()
        if positions != self._committed or time.monotonic() >= self._recommit_at:
            self._commit(positions, wait=False)

    def _commit(self, positions: dict[int, Position], wait: bool) -> None:
        self._committed, self._recommit_at = positions, time.monotonic() + _RECOMMIT_SECONDS
        offsets = [
            TopicPartition(self._topic, number, one.offset, str(one.replay_from))
            for number, one in positions.items()
        ]
        with suppress(KafkaException):  # at worst, some are delivered again
            if offsets and wait:
                self.consumer.commit(offsets=offsets, asynchronous=False)
            elif offsets:
                self.consumer.commit(offsets=offsets, asynchronous=True)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        starts = []
        for one in self._committed_offsets(assigned) if assigned else ():
            self._backlog.begin(one.partition, one.offset)
            has_replay = (one.metadata or "").isdecimal()
            start = min(int(one.metadata or 0), one.offset) if has_replay else one.offset
            starts.append(
                TopicPartition(
                    self._topic, one.partition, start if start >= 0 else OFFSET_BEGINNING
                )
            )
        consumer.incremental_assign(starts)
        consumer.resume(consumer.assignment())
        self.joined, self._is_paused = True, False
        self._renew_at = min(self._renew_at, time.monotonic() + _TIMEOUT_SECONDS)
        if starts:
            self._log.info("delivering", partitions=sorted(one.partition for one in starts))

    def _committed_offsets(self, partitions: list[TopicPartition]) -> list[TopicPartition]:
        """One that is beyond the end belongs to an earlier topic of that name."""
        while not self._stopped():
            self.turned_at = time.monotonic()
            try:
                committed = self.consumer.committed(partitions, _TIMEOUT_SECONDS)
                for one in committed:
                    _, end = self.consumer.get_watermark_offsets(one, _TIMEOUT_SECONDS)
                    one.offset = one.offset if one.offset <= end else OFFSET_BEGINNING
                return committed
            except KafkaException as error:
                cause = failure("cannot read offsets", error)
                if not (isinstance(cause, Interrupted) or "UNKNOWN" in error.args[0].name()):
                    raise cause from None
                time.sleep(0.1)
        raise Stopped

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        self._commit(self._backlog.positions(), wait=True)
        self._on_lost(consumer, revoked)

    def _on_lost(self, consumer: Consumer, lost: list[TopicPartition]) -> None:
        for one in lost:
            self._backlog.drop(one.partition)
