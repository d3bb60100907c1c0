"""Finds where a partition's input does not go on from where it was left.

Kafka deletes records by retention, and may truncate a log after an unclean election. The client
then moves on and tells nobody, so the offsets that arrive are held against those that were due.
"""

from __future__ import annotations

import numpy as np
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from worker.config.settings import Settings
from worker.errors import Failure, Interrupted
from worker.kafka.clients import cause_of
from worker.records import Gap
from worker.runtime.partition import Partition

_TIMEOUT_SECONDS = 5


class GapFinder:
    def __init__(self, consumer: Consumer, settings: Settings) -> None:
        self._consumer, self._topic = consumer, settings.input_topic
        self._stops = settings.on_gap == "stop"

    def check_start(self, partition: Partition, earliest: int) -> None:
        """`earliest` is the first offset that Kafka still has."""
        if (due := partition.progress.offset) < earliest:
            self._pass(partition, Gap("deleted", earliest - due, due, earliest))

    def unbroken(self, partition: Partition, messages: list[Message]) -> list[Message]:
        """The messages up to any gap. The others are fetched again, once it has been passed."""
        due, count = partition.next_offset, len(messages)
        if not count or (messages[0].offset(), messages[-1].offset()) == (due, due + count - 1):
            return messages
        # Compaction and transactions' markers leave holes too, but not before the log's start.
        offsets = np.fromiter(map(Message.offset, messages), np.int64, count)
        dues = np.r_[due, offsets[:-1] + 1]
        source = TopicPartition(self._topic, partition.number)
        earliest, _ = self._consumer.get_watermark_offsets(source, cached=True)
        breaks = np.flatnonzero((offsets < dues) | ((dues < offsets) & (dues < earliest)))
        if not len(breaks):
            return messages
        first, came = int(breaks[0]), int(offsets[0])
        try:
            if not (first or partition.has_backlog):
                self._pass_break(partition, came, earliest)
            source.offset = int(dues[first]) if first else partition.next_offset
            self._consumer.seek(source)
        except KafkaException as error:
            raise Interrupted(f"cannot go on after a gap: {cause_of(error)}") from None
        return messages[:first]

    def _pass_break(self, partition: Partition, came: int, earliest: int) -> None:
        due = partition.progress.offset
        if came > due:
            self.check_start(partition, min(came, earliest))
        elif (first_new := max(came, self._first_new(partition))) < due:
            self._pass(partition, Gap("truncated", due - first_new, due, first_new))

    def _first_new(self, partition: Partition) -> int:
        """Of a truncated log: the first record that is newer than all that were scored."""
        source = TopicPartition(self._topic, partition.number)
        watermarks = self._consumer.get_watermark_offsets(source, _TIMEOUT_SECONDS)
        if watermarks is None:
            raise KafkaException("no answer")
        if (scored_until := partition.progress.scored_until) is not None:
            source.offset = scored_until + 1
            [found] = self._consumer.offsets_for_times([source], _TIMEOUT_SECONDS)
            if found.offset >= 0:
                return found.offset
        return watermarks[1]

    def _pass(self, partition: Partition, gap: Gap) -> None:
        source = f"{self._topic}:{partition.number}"
        what = (
            f"{gap.offsets:,} offsets of {source} were deleted unscored, from {gap.expected} on"
            if gap.cause == "deleted"
            else f"{source} was truncated by {gap.offsets:,} offsets, from {gap.expected} back"
        )
        if self._stops:
            raise Failure(f"{what}. To go on at {gap.resumed}, start with --on-gap continue.")
        partition.pass_gap(gap, f"a gap in the input: {what}; going on at {gap.resumed}")
