"""The control topic: commands from an operator, for whichever worker owns a partition.

Every worker reads all of them. A partition's checkpoint says how far it has obeyed, so a command is
carried out once, also if it was sent while nobody owned the partition.
"""

from __future__ import annotations

import secrets
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import msgspec
import structlog
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from lkplo_stream.config import Action
from lkplo_stream.stream.orders import Order
from worker.errors import Failure
from worker.kafka.sender import Sender
from worker.settings import Settings

log = structlog.get_logger()

_REMEMBERED = 1_000
_SEND_SECONDS = 10

Text = Annotated[str, msgspec.Meta(min_length=1, max_length=4_096)]


class Command(msgspec.Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1
    id: Text = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    action: Action
    group: Text
    topic: Text
    partitions: tuple[int, ...]
    key: Text | None = None
    model: Text | None = None

    def send(self, sender: Sender, settings: Settings) -> None:
        topic = settings.topic("control")
        sender.send(topic, msgspec.json.encode(self), self.id.encode(), partition=0)
        if not sender.confirmed(_SEND_SECONDS):
            sender.abandon()  # or it might take effect long after its sender has given up
            raise Failure(f"Kafka did not take the command for {topic} in {_SEND_SECONDS} s")


@dataclass
class Obeyed:
    offset: int = -1  # of the last command
    time: int = -1  # the latest of their timestamps, which still tells if the topic is made anew


class _Received(NamedTuple):
    offset: int
    time: int
    command: Command


class Inbox:
    def __init__(self, settings: Settings, reader: Consumer) -> None:
        self._addressee = (settings.group, settings.input_topic)
        self._topic = settings.topic("control")
        self._reader = reader
        self._reader.assign([TopicPartition(self._topic, 0, OFFSET_BEGINNING)])
        self._received: deque[_Received] = deque(maxlen=_REMEMBERED)

    def poll(self) -> None:
        """Never blocks."""
        while (message := self._reader.poll(0)) is not None:
            if (error := message.error()) is None:
                self._receive(message)
            elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise Failure(f"cannot read {self._topic}: {error.str()}")

    def orders(self, partition: int, obeyed: Obeyed) -> list[Order]:
        """Those that are new to a partition. They count as obeyed from here on."""
        new: list[_Received] = []
        for one in reversed(self._received):
            if one.offset <= obeyed.offset and one.time <= obeyed.time:
                break
            new.insert(0, one)
        for one in new:
            obeyed.offset, obeyed.time = one.offset, max(obeyed.time, one.time)
        commands = (one.command for one in new if partition in one.command.partitions)
        return [Order(one.id, one.action, one.key, one.model) for one in commands]

    def close(self) -> None:
        self._reader.close()

    def _receive(self, message: Message) -> None:
        try:
            command = msgspec.json.decode(message.value() or b"", type=Command)
        except (ValueError, RecursionError) as error:
            cause = str(error)[:200]
            log.warning("not a command; passed over", offset=message.offset(), cause=cause)
            return
        if (command.group, command.topic) == self._addressee:
            self._received.append(_Received(message.offset() or 0, message.timestamp()[1], command))
