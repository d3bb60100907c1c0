"""From one partition's Kafka messages to what a scorer takes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter

import numpy as np
from confluent_kafka import Message

from lkplo_stream.arrays import Floats
from lkplo_stream.features.table import Table
from worker.columns import ColumnDecoder
from worker.decode import Bad, Record
from worker.kafka.publisher import MAX_KEY
from worker.registry import Decode, RegistryDown
from worker.scorer import Arrivals, Scorer

_KEY_TOO_LONG = Bad(f"key too long: more than {MAX_KEY:,} bytes")


class Intake:
    def __init__(self, source: str, decode: Decode) -> None:
        self._id_start = f"{source}:"
        self._decode = decode
        self._columns: ColumnDecoder | None = None

    def read(self, messages: Sequence[Message], scorer: Scorer) -> Arrivals:
        """Up to the first record whose schema cannot be fetched now."""
        keys, payloads = list(map(Message.key, messages)), list(map(Message.value, messages))
        keys_fit = max(map(len, filter(None, keys)), default=0) <= MAX_KEY
        records = (keys_fit and self._as_table(payloads, scorer)) or self._one_by_one(
            keys, payloads
        )
        messages, start = messages[: len(records)], self._id_start
        ids = [f"{start}{offset}" for offset in map(Message.offset, messages)]
        return Arrivals(records, ids, keys[: len(records)], _timestamps(messages))

    def _as_table(self, payloads: list[bytes | None], scorer: Scorer) -> Table | None:
        if not (scorer.engine.watch and scorer.opener.settled):
            return None
        numbers = scorer.engine.watch.schema.plain_numbers
        if self._columns is None or self._columns.numbers != numbers:
            self._columns = ColumnDecoder(numbers)
        return self._columns.decode(payloads)

    def _one_by_one(self, keys: list[bytes | None], payloads: list[bytes | None]) -> list[Record]:
        records: list[Record] = []
        with suppress(RegistryDown):
            for key, payload in zip(keys, payloads, strict=True):
                records.append(
                    _KEY_TOO_LONG if len(key or b"") > MAX_KEY else self._decode(payload)
                )
        return records


def _timestamps(messages: Sequence[Message]) -> Floats:
    """NaN for a record with none, which Kafka marks with -1."""
    times = np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), float, len(messages))
    return np.where(times < 0, np.nan, times)
