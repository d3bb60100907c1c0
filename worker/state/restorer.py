"""Reads state in a thread of its own, so that the loop goes on scoring and stays in its group."""

from __future__ import annotations

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, fields

from confluent_kafka import TopicPartition

from lkplo_stream.snapshot.codec import TooNew
from worker.errors import Failure
from worker.initial_model import InitialModel
from worker.kafka.clients import Clients
from worker.settings import Settings
from worker.state.layout import Keys, Mark, Progress
from worker.state.recovery import Recovered, gather, recover
from worker.state.topic import StateTopic


@dataclass(frozen=True)
class Start:
    """All that a new owner needs to go on with a partition."""

    progress: Progress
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
    def __init__(self, settings: Settings, clients: Clients, initial: InitialModel | None) -> None:
        self._settings = settings
        self._initial = initial
        self._topic = StateTopic(clients, settings.topic("state"))
        self._thread = ThreadPoolExecutor(1, "restore")

    def begin(self, number: int, topic_id: str | None) -> Restore:
        dropped = threading.Event()
        return Restore(self._thread.submit(self._restore, number, topic_id, dropped), dropped)

    def close(self) -> None:
        """After every restore has been dropped."""
        self._thread.shutdown(cancel_futures=True)
        self._topic.close()

    def _restore(self, number: int, topic_id: str | None, dropped: threading.Event) -> Start:
        self._topic.dropped = dropped
        source = TopicPartition(self._settings.input_topic, number)
        committed = self._topic.committed(source)
        home, found = self._find(number, Mark.parse(committed.metadata), committed.offset >= 0)

        was = found.checkpoint or Progress(offset=committed.offset)
        is_remade = bool(topic_id and was.topic_id and topic_id != was.topic_id)
        progress = Progress(**{one.name: getattr(was, one.name) for one in fields(Progress)})
        progress.offset = committed.offset
        if committed.offset < 0 or is_remade:
            progress.offset, _ = self._topic.watermarks(source)
        progress.roles, progress.topic_id = self._settings.roles, topic_id or was.topic_id

        origin = f"{self._topic.name} at offset {progress.offset}"
        if is_remade or was.offset != progress.offset:
            origin = f"{self._topic.name} as of offset {was.offset}, to go on at {progress.offset}"
            origin += " of a new input topic with the old one's name" * is_remade
        if self._initial and not (found.restored and found.restored.watch):
            found.start_from(self._initial.load())
            origin = self._initial.origin
        return Start(progress, home, found, origin)

    def _find(self, number: int, mark: Mark | None, has_offset: bool) -> tuple[int, Recovered]:
        """A reset takes the mark away, and the topic may have been narrower when it was set."""
        settings, width = self._settings, self._topic.width()
        home = mark.partition if mark and mark.partition < width else number % width
        others = [n for n in range(width) if n != home] if has_offset and not mark else []
        for place in (home, *others):
            if chunks := gather(self._topic.records(place), Keys.of(settings, number)):
                home = place
                break
        try:
            return home, recover(chunks, mark, settings.detector(), settings.roles)
        except TooNew as error:
            raise Failure(
                f"the state of partition {number} in {self._topic.name} is from a newer "
                f"lkplo-stream: {error}. It is left as it is; upgrade this worker."
            ) from None
