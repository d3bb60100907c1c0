"""The worker's loop. One thread owns the consumer, the producer and every running detector."""

from __future__ import annotations

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import groupby

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from lkplo_stream.stream.drift import preload
from worker.control import Inbox
from worker.errors import Failure, Interrupted
from worker.initial_model import InitialModel
from worker.kafka.assignment import Assignment
from worker.kafka.cadence import Cadence
from worker.kafka.clients import Clients, cause_of, failure
from worker.kafka.guarantees import GUARANTEES
from worker.kafka.identity import Identity
from worker.kafka.latest import start_at_the_end
from worker.kafka.partition import Partition, Services
from worker.kafka.topics import worker_topics
from worker.monitoring.monitor import Monitor
from worker.refits import RefitPool
from worker.registry import decoder_for
from worker.settings import Settings
from worker.state.restorer import Restorer

log = structlog.get_logger()

_BATCH = 4_000
_KEYED_BATCH = 32_000  # each key's model is called once for a batch
_GATHER_SECONDS = 0.005
_IDLE_SECONDS = 0.05
_CONFIRM_SECONDS = 1.0
_HANDOVER_SECONDS = 10.0


class Worker:
    def __init__(self, settings: Settings, monitor: Monitor, stopped: Callable[[], bool]) -> None:
        self._settings = settings
        self._monitor = monitor
        self._stopped = stopped
        self._joined = self._busy = False
        self._fetched_at = 0.0
        self._batch = _KEYED_BATCH if settings.model_per == "key" else _BATCH
        clients = Clients(settings)
        decode, initial = decoder_for(settings), InitialModel.of(settings)
        source, topics = worker_topics(clients, settings, stopped)
        state = topics[settings.topic("state")]

        self._new_guarantee = partial(GUARANTEES[settings.guarantee], settings, clients, topics)
        self._guarantee = self._new_guarantee()
        self._cadence = Cadence()
        self._consumer = clients.consumer()
        if settings.offset_reset == "latest":
            start_at_the_end(self._consumer, settings.input_topic, source.partitions, stopped)
        self._restorer = Restorer(settings, clients, initial)
        self._refits = RefitPool(settings.refit_timeout, settings.refit_budget)
        self._identity = Identity(clients.admin(), settings.input_topic)
        self._inbox = Inbox(settings, clients.reader())
        services = Services(settings, decode, self._refits, monitor.metrics, state.room)
        self._owned = Assignment(
            self._consumer,
            self._identity,
            self._restorer,
            self._refits,
            partial(Partition, services),
        )

    def run(self) -> None:
        """Until stopped. Raises `Failure`, with nothing committed that was not delivered."""
        settings = self._settings
        preload()
        gc.freeze()  # or each full collection would walk all that the imports made
        gc.set_threshold(4 * self._batch)  # a batch's objects are gone before any is walked
        self._consumer.subscribe(
            [settings.input_topic],
            on_assign=self._on_assign,
            on_revoke=self._on_revoke,
            on_lost=self._on_lost,
        )
        self._monitor.announce()
        log.info("worker started", settings=settings.model_dump(mode="json", exclude_defaults=True))
        try:
            while not self._stopped():
                with self._rewinding():
                    self._step()
                self._monitor.beat(self._joined and not self._owned.restoring, self._owned.readings)
            self._monitor.leave()
            patience = settings.shutdown_timeout / 2  # the rest is for leaving the group
            if not self._hand_over(self._owned.running, patience):
                raise Failure(
                    f"Kafka did not confirm the last outputs and offsets in {patience:g} s; "
                    "their events will be read again"
                )
            log.info("worker stopped; all that it scored is delivered and committed")
        finally:
            self._owned.drop([*self._owned.running, *self._owned.restoring])
            self._refits.close()
            self._guarantee.close()
            self._consumer.close()
            self._restorer.close()
            self._inbox.close()

    def _step(self) -> None:
        arrived = self._consume()
        if not self._guarantee.ready():  # nothing is running yet, so nothing has arrived
            return
        self._identity.check()
        running = self._owned.running.values()
        answered = self._refits.poll()  # between batches, so a swap never splits one
        swapped = any(partition.hear() for partition in running if partition.engine is answered)
        self._inbox.poll()
        swapped |= any([partition.obey(self._inbox) for partition in running])  # noqa: C419 - each must
        if swapped:
            self._commit()
        for partition in running:
            partition.take(arrived[partition.number], self._guarantee.publisher)
        urgent = any(partition.urgent for partition in running)
        if self._cadence.due(time.monotonic(), self._guarantee.interval, urgent):
            self._commit()
        self._guarantee.publisher.sender.check()
        self._owned.hold_back()
        self._owned.start_restored()

    def _consume(self) -> defaultdict[int | None, list[Message]]:
        arrived: defaultdict[int | None, list[Message]] = defaultdict(list)
        try:
            messages = self._fetch()
        except KafkaException as fatal:
            raise Failure(f"cannot read {self._settings.input_topic}: {cause_of(fatal)}") from None
        if errors := list(filter(None, map(Message.error, messages))):
            for error in errors:
                self._heed(error)
            messages = [message for message in messages if message.error() is None]
        for number, run in groupby(messages, Message.partition):
            arrived[number] += run
        return arrived

    def _fetch(self) -> list[Message]:
        """consume() waits all of its time for a whole batch; poll() ends at the first record."""
        if self._busy:
            wait = max(self._fetched_at + _GATHER_SECONDS - time.monotonic(), 0)
            messages = self._consumer.consume(self._batch, wait)
        else:
            first = self._consumer.poll(_IDLE_SECONDS)
            messages = [] if first is None else [first]
        self._busy, self._fetched_at = bool(messages), time.monotonic()
        return messages

    def _heed(self, error: KafkaError) -> None:
        trouble = failure(f"cannot read {self._settings.input_topic}", error)
        is_absent = error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART  # as while a broker starts
        if error.fatal() or not (isinstance(trouble, Interrupted) or is_absent):
            raise Failure(str(trouble))
        log.warning("trouble reading; retrying", cause=error.str())

    def _commit(self, leaving: Iterable[int] = ()) -> bool:
        """Partitions that are `leaving` save their learning state too, whatever its age."""
        began, running = time.monotonic(), self._owned.running.items()
        unsaved = [one for number, one in running if one.unsaved(hurry=number in leaving)]
        if not unsaved:
            return True
        done = self._guarantee.commit(self._consumer, unsaved, _CONFIRM_SECONDS, bool(leaving))
        self._cadence.note(began, time.monotonic())
        return done

    def _hand_over(self, numbers: Iterable[int], patience: float) -> bool:
        """False if outputs or offsets are left unconfirmed. Learning state may be left behind."""
        deadline = time.monotonic() + patience
        leaving = {n: self._owned.running[n] for n in numbers if n in self._owned.running}
        done = True
        while any(one.unsaved(hurry=True) for one in leaving.values()):
            if time.monotonic() > deadline:
                break
            if not (done := self._commit(leaving)):
                time.sleep(0.1)
        return done

    @contextmanager
    def _rewinding(self) -> Iterator[None]:
        try:
            yield
        except Interrupted as interruption:
            self._rewind(interruption)

    def _rewind(self, interruption: Interrupted, lost: Iterable[int] = ()) -> None:
        if not isinstance(cause := self._guarantee.cause(interruption), Interrupted):
            raise cause
        self._monitor.metrics.rewinds.inc()
        log.warning("going back to the last commit", cause=str(cause))
        self._guarantee.close()
        self._guarantee = self._new_guarantee()
        self._owned.rewind(lost)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        consumer.incremental_assign(assigned)
        self._joined = True
        if numbers := sorted(one.partition for one in assigned):
            log.info("partitions assigned", partitions=numbers)
            self._owned.add(numbers)

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        numbers = sorted(one.partition for one in revoked)
        had_any = not self._owned.running.keys().isdisjoint(numbers)
        try:
            committed = self._hand_over(numbers, _HANDOVER_SECONDS)
        except Interrupted as interruption:
            self._rewind(interruption, numbers)
            return
        self._owned.drop(numbers)
        if had_any and committed:
            log.info("partitions given up", partitions=numbers)
        elif had_any:
            log.warning(
                "partitions given up; their last events will be repeated", partitions=numbers
            )

    def _on_lost(self, consumer: Consumer, lost: list[TopicPartition]) -> None:
        """Another worker may own them already, so nothing is committed."""
        self._joined = False
        numbers = sorted(one.partition for one in lost)
        if not self._owned.running.keys().isdisjoint(numbers):
            self._rewind(Interrupted(f"partitions lost: {numbers}"), numbers)
        self._owned.drop(numbers)
