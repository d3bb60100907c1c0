"""The worker's loop. One thread owns the consumer, the producer and every detector."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from worker.errors import Failure
from worker.kafka.checkpoint import AtLeastOnce
from worker.kafka.clients import Clients, cause_of
from worker.kafka.partition import Partition
from worker.kafka.publisher import Publisher
from worker.kafka.sender import Sender
from worker.kafka.topics import ensure_topics
from worker.refits import RefitPool
from worker.registry import decoder_for
from worker.settings import OUTPUTS, Settings

log = structlog.get_logger()

_BATCH = 2_000
_POLL_SECONDS = 0.01  # consume() waits all of this unless a whole batch arrives
_COMMIT_SECONDS = 1.0
_ASK_SECONDS = 30
_HOPELESS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
)


class Worker:
    def __init__(self, settings: Settings, stopped: Callable[[], bool]) -> None:
        self._settings = settings
        self._stopped = stopped
        self._clients = Clients(settings)
        outputs = [settings.topic(output) for output in OUTPUTS]
        self._decode = decoder_for(settings)
        topics = ensure_topics(self._clients, settings.input_topic, outputs, stopped)
        self._sender = Sender(self._clients.producer(min(topics[name].largest for name in outputs)))
        self._publisher = Publisher(self._sender, settings, topics)
        self._consumer = self._clients.consumer()
        self._checkpoint = AtLeastOnce(self._consumer, self._sender, settings.input_topic)
        self._partitions: dict[int, Partition] = {}
        self._paused: set[int] = set()
        self._refits = RefitPool(settings.refit_timeout)

    def run(self) -> None:
        """Until stopped. Raises `Failure`, with nothing committed that was not delivered."""
        topic = self._settings.input_topic
        self._consumer.subscribe(
            [topic], on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )
        log.info("worker started", topic=topic, brokers=self._settings.bootstrap_servers)
        try:
            commit_at = time.monotonic() + _COMMIT_SECONDS
            while not self._stopped():
                self._step()
                if time.monotonic() >= commit_at:
                    self._checkpoint.commit(self._partitions.values(), _COMMIT_SECONDS)
                    commit_at = time.monotonic() + _COMMIT_SECONDS
            self._drain()
        finally:
            self._partitions.clear()
            self._sender.abandon()
            self._consumer.close()
            self._refits.close()

    def _step(self) -> None:
        arrived: defaultdict[int | None, list[Message]] = defaultdict(list)
        for message in self._consumer.consume(_BATCH, _POLL_SECONDS):
            if (error := message.error()) is None:
                arrived[message.partition()].append(message)
            elif error.fatal() or error.code() in _HOPELESS:
                raise Failure(f"cannot read {self._settings.input_topic}: {error.str()}")
            else:
                log.warning("trouble reading; retrying", cause=error.str())

        answered = self._refits.poll()  # between batches, so a swap never splits one
        for number, partition in self._partitions.items():
            if number in arrived or partition.engine is answered or partition.due:
                partition.take(arrived[number])
                self._hold_back(partition)
        self._sender.check()
        if self._clients.fatal:
            raise Failure(f"Kafka client failed: {self._clients.fatal}")

    def _hold_back(self, partition: Partition) -> None:
        """Pause a partition while it cannot go on, so that its backlog stays small."""
        number = partition.number
        if partition.held != (number in self._paused):
            switch = self._consumer.pause if partition.held else self._consumer.resume
            switch([TopicPartition(self._settings.input_topic, number)])
            self._paused ^= {number}

    def _drain(self) -> None:
        patience = self._settings.shutdown_timeout / 2  # the rest is for leaving the group
        deadline = time.monotonic() + patience
        while not self._checkpoint.commit(self._partitions.values(), _COMMIT_SECONDS):
            if time.monotonic() > deadline:
                raise Failure(
                    f"Kafka did not confirm the last outputs and offsets in {patience:g} s; "
                    "their events will be read again"
                )
            time.sleep(0.2)
        log.info("worker stopped; all that it scored is delivered and committed")

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        for number in (one.partition for one in assigned):
            self._partitions[number] = Partition(
                number, self._settings, self._decode, self._publisher, self._refits
            )
        if assigned:
            self._pin_latest(assigned)
            log.info("partitions assigned", partitions=sorted(one.partition for one in assigned))

    def _pin_latest(self, assigned: list[TopicPartition]) -> None:
        """Fix where a new group starts, or a restart before the first event would skip ahead."""
        if self._settings.offset_reset != "latest":
            return
        try:
            starts = self._consumer.committed(assigned, _ASK_SECONDS)
            for start in starts:
                if start.offset < 0:
                    _, start.offset = self._consumer.get_watermark_offsets(start, _ASK_SECONDS)
                    self._partitions[start.partition].next_offset = start.offset
        except KafkaException as error:
            raise Failure(f"cannot find the end of the input topic: {cause_of(error)}") from None
        self._consumer.incremental_assign(starts)

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        owned = self._partitions.values()
        committed = not owned or self._checkpoint.commit(owned, 5 * _COMMIT_SECONDS)
        self._release(revoked, committed)

    def _on_lost(self, consumer: Consumer, lost: list[TopicPartition]) -> None:
        """Another worker may own them already, so nothing is committed."""
        self._release(lost, committed=False)

    def _release(self, partitions: list[TopicPartition], committed: bool) -> None:
        gone = [one for one in partitions if one.partition in self._partitions]
        for one in gone:
            self._refits.forget(self._partitions.pop(one.partition).engine)
            if one.partition in self._paused:  # librdkafka would keep it paused if it came back
                self._paused.remove(one.partition)
                self._consumer.resume([one])
        numbers = sorted(one.partition for one in gone)
        if numbers and committed:
            log.info("partitions given up", partitions=numbers)
        elif numbers:
            log.warning("partitions lost; their last events will be repeated", partitions=numbers)
