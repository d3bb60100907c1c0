"""The order that keeps data safe, once for each guarantee.

Either may raise `Interrupted`. The committer then drops the guarantee with its producer, and every
partition goes back to its last commit.
"""

from __future__ import annotations

import threading
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from typing import Protocol

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from worker.config.settings import Settings
from worker.errors import Failure, Interrupted, Rebalanced
from worker.kafka.clients import Clients, cause_of, failure
from worker.kafka.publisher import Publisher
from worker.kafka.sender import Sender
from worker.kafka.topics import Topic

log = structlog.get_logger()

_TRANSACTION_SECONDS = 10  # a dead worker's open transaction holds readers back this long


class Partition(Protocol):
    """The steps that a commit puts in order. Its scores have been sent already."""

    def send_checkpoint(self, publisher: Publisher, flush: bool) -> TopicPartition: ...
    def send_outbox(self, publisher: Publisher) -> None: ...
    def committed(self) -> None: ...


class AtLeastOnce:
    """Commits in order: scores and state confirmed, then the offsets, and only then the alerts.

    So nothing is ever announced that a restart would not know of. A checkpoint holds the outbox of
    alerts and notices, and whoever restores it sends them again, byte for byte.
    """

    interval = 1.0  # seconds between commits that nothing waits for

    def __init__(self, settings: Settings, clients: Clients, topics: Mapping[str, Topic]) -> None:
        self.publisher = Publisher(
            Sender(clients.producer(_smallest_limit(topics))), settings, topics
        )
        self._stalled = False

    def ready(self) -> bool:
        return True

    def commit(
        self, consumer: Consumer, partitions: Sequence[Partition], timeout: float, flush: bool
    ) -> bool:
        """Commit the partitions, and then send their outboxes. False if it is to be tried again."""
        sender = self.publisher.sender
        if self._stalled and not sender.confirmed(timeout):
            return False  # or an outage would pile up checkpoints
        offsets = [partition.send_checkpoint(self.publisher, flush) for partition in partitions]
        self._stalled = not sender.confirmed(timeout)
        if self._stalled:
            return False
        try:
            answers = consumer.commit(offsets=offsets, asynchronous=False)
            if errors := [answer.error for answer in answers if answer.error]:
                raise KafkaException(errors[0])
        except KafkaException as error:  # as in a rebalance
            if not isinstance(cause := failure("cannot commit offsets", error), Interrupted):
                raise cause from None
            log.warning("offsets not committed; retrying", cause=cause_of(error))
            return False
        for partition in partitions:
            partition.committed()
            partition.send_outbox(self.publisher)
        return True

    def cause(self, interruption: Interrupted) -> Failure:
        return interruption

    def close(self) -> None:
        self.publisher.sender.abandon()


class ExactlyOnce:
    """Commits scores, alerts, state and offsets in one transaction, and then begins the next."""

    interval = 0.1  # readers see nothing before the commit

    def __init__(self, settings: Settings, clients: Clients, topics: Mapping[str, Topic]) -> None:
        # A worker that comes back under the same id ends its old transaction at once.
        instance = clients.user_property("group.instance.id") or _this_process()
        properties = {
            "transactional.id": f"{settings.group}-{instance}",
            "transaction.timeout.ms": 1000 * _TRANSACTION_SECONDS,
        }
        self._producer = clients.producer(_smallest_limit(topics), **properties)
        self.publisher = Publisher(Sender(self._producer), settings, topics)
        self._topics = ", ".join(topics)
        self._begun = False

    def ready(self) -> bool:
        """Whether a transaction is open; the first call that can, opens one.

        None can be until the transaction of an earlier producer with this id has ended.
        """
        if not self._begun and self._attempt(lambda: self._producer.init_transactions(1)):
            self._begin()
        return self._begun

    def commit(
        self, consumer: Consumer, partitions: Sequence[Partition], timeout: float, flush: bool
    ) -> bool:
        """Commit the partitions in the open transaction, or raise.

        `timeout` is ignored: a transaction that has begun to end cannot be taken up again.
        """
        for partition in partitions:
            partition.send_outbox(self.publisher)
        offsets = [partition.send_checkpoint(self.publisher, flush) for partition in partitions]
        self._wait_until(lambda: self.publisher.sender.confirmed(1))
        membership = consumer.consumer_group_metadata()  # late, since a rebalance outdates it
        if not consumer.memberid():  # the broker would take it for a client with no group to ask
            raise Rebalanced("this worker is no longer in its group")
        send_offsets = self._producer.send_offsets_to_transaction
        self._wait_until(
            lambda: self._attempt(lambda: send_offsets(offsets, membership, _TRANSACTION_SECONDS))
        )
        self._wait_until(lambda: self._attempt(lambda: self._producer.commit_transaction(1)))
        for partition in partitions:
            partition.committed()
        self._begin()
        return True

    def cause(self, interruption: Interrupted) -> Failure:
        """The error behind an interruption: a `Failure` if retrying cannot help.

        When a transaction is refused, its records say only that they were purged.
        """
        try:
            self._producer.begin_transaction()  # fails in any case, and says in what state it is
        except KafkaException as error:
            refusal = failure(f"cannot write to {self._topics} in a transaction", error)
            return interruption if isinstance(refusal, Interrupted) else refusal
        return interruption

    def close(self) -> None:
        self.publisher.sender.abandon()
        with suppress(KafkaException):  # then the next producer, or the broker's timeout, ends it
            self._producer.abort_transaction(1)

    def _begin(self) -> None:
        self._begun = self._attempt(self._producer.begin_transaction)

    def _attempt(self, step: Callable[[], object]) -> bool:
        """Run one step of a transaction. False if it is to be tried again."""
        try:
            _within_the_timeout(step)
        except KafkaException as error:
            if error.args[0].retriable():
                return False
            self.publisher.sender.check()  # a refused record says more than the abort it caused
            raise failure("the transaction failed", error) from None
        return True

    def _wait_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _TRANSACTION_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise Interrupted(f"the transaction did not end in {_TRANSACTION_SECONDS} s")


Guarantee = AtLeastOnce | ExactlyOnce

GUARANTEES: dict[str, type[Guarantee]] = {"at-least-once": AtLeastOnce, "exactly-once": ExactlyOnce}


def _within_the_timeout(step: Callable[[], object]) -> None:
    """When a coordinator moves, librdkafka can wait for good, whatever timeout it was given."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(step())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="transaction", daemon=True).start()
    if not wait([outcome], _TRANSACTION_SECONDS + 1).done:
        raise Interrupted(f"the transaction hung for {_TRANSACTION_SECONDS} s")
    outcome.result()


@cache
def _this_process() -> str:
    return uuid.uuid4().hex[:12]


def _smallest_limit(topics: Mapping[str, Topic]) -> int:
    return min(topic.max_record_bytes for topic in topics.values())
