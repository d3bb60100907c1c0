"""Reads state in a thread of its own, so that the loop goes on scoring and stays in its group."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import structlog
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from lkplo_stream.snapshot.codec import TooNew
from worker.errors import Failure, Interrupted, Stopped
from worker.initial_model import InitialModel
from worker.kafka.clients import Clients, failure
from worker.settings import Settings
from worker.state.layout import Keys, Mark
from worker.state.recovery import Recovered, gather, recover

log = structlog.get_logger()

_ASK_SECONDS = 2

T = TypeVar("T")


@dataclass(frozen=True)
class Start:
    """All that a new owner needs to go on with a partition."""

    offset: int
    home: int  # its partition of the state topic
    recovered: Recovered
    origin: str


@dataclass(frozen=True)
class Restore:
    future: Future[Start]
    dropped: threading.Event

    def drop(self) -> None:
        self.dropped.set()


class Restorer:
    def __init__(
        self, settings: Settings, clients: Clients, width: int, initial: InitialModel | None
    ) -> None:
        """`width` is the state topic's number of partitions."""
        self._settings = settings
        self._topic, self._width = settings.topic("state"), width
        self._initial = initial
        self._reader = clients.reader()
        self._ends = clients.reader("read_uncommitted")
        self._thread = ThreadPoolExecutor(1, "restore")

    def begin(self, number: int) -> Restore:
        dropped = threading.Event()
        return Restore(self._thread.submit(self._restore, number, dropped), dropped)

    def close(self) -> None:
        """After every restore has been dropped."""
        self._thread.shutdown(cancel_futures=True)
        self._reader.close()
        self._ends.close()

    def _restore(self, number: int, dropped: threading.Event) -> Start:
        source = TopicPartition(self._settings.input_topic, number)
        committed = self._ask(dropped, lambda: self._committed(source))
        offset, mark = committed.offset, Mark.parse(committed.metadata)
        if offset < 0:
            offset, _ = self._ask(dropped, lambda: self._watermarks(source))
        home = (mark.partition if mark else number) % self._width
        chunks = gather(self._records(home, dropped), Keys.of(self._settings, number))
        try:
            recovered = recover(chunks, mark, self._settings.detector())
        except TooNew as error:
            raise Failure(
                f"the state of partition {number} in {self._topic} is from a newer lkplo-stream: "
                f"{error}. It is left as it is; upgrade this worker."
            ) from None

        origin = f"{self._topic} at offset {offset}"
        if recovered.checkpoint and recovered.checkpoint.offset != offset:
            origin = (
                f"{self._topic} as of offset {recovered.checkpoint.offset}, to go on at {offset}"
            )
        if self._initial and not (recovered.restored and recovered.restored.watch):
            earlier, recovered.restored = recovered.restored, self._initial.load()
            if earlier:
                recovered.restored.damage = earlier.damage
                recovered.restored.ledger.incidents = earlier.ledger.incidents
            origin = self._initial.origin
        return Start(offset, home, recovered, origin)

    def _records(
        self, home: int, dropped: threading.Event
    ) -> Iterator[tuple[bytes | None, bytes | None]]:
        """Up to the end as it is now, which waits for any transaction that is open there."""
        state = TopicPartition(self._topic, home, OFFSET_BEGINNING)
        position, end = self._ask(dropped, lambda: self._watermarks(state))
        self._reader.assign([state])
        try:
            while position < end:
                if dropped.is_set():
                    raise Stopped
                for message in self._reader.consume(1_000, 0.02):
                    if (error := message.error()) is None:
                        position = (message.offset() or 0) + 1
                        yield message.key(), message.value()
                    elif error.code() == KafkaError._PARTITION_EOF:  # markers have offsets too
                        position = message.offset() or 0
                    else:
                        _unless_hopeless(failure(f"cannot read {self._topic}", error))
        finally:
            self._reader.unassign()

    def _committed(self, source: TopicPartition) -> TopicPartition:
        """The broker withholds it while a transaction that would move it is open."""
        [answer] = self._reader.committed([source], _ASK_SECONDS)
        if answer.error:
            raise KafkaException(answer.error)
        return answer

    def _watermarks(self, partition: TopicPartition) -> tuple[int, int]:
        self._ends.poll(0)
        if marks := self._ends.get_watermark_offsets(partition, _ASK_SECONDS):
            return marks
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    def _ask(self, dropped: threading.Event, question: Callable[[], T]) -> T:
        while not dropped.is_set():
            try:
                return question()
            except KafkaException as error:
                # A partition that has just been added is unknown for a moment.
                if "UNKNOWN" not in error.args[0].name():
                    _unless_hopeless(failure("cannot restore state", error))
                dropped.wait(0.1)
        raise Stopped


def _unless_hopeless(trouble: Failure) -> None:
    if not isinstance(trouble, Interrupted):
        raise trouble
    log.debug("restore delayed", cause=str(trouble))
