"""Decodes one partition's Kafka messages: as columns where it can, else one by one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from lkplo_stream.events import Table
from worker.ingest.columns import ColumnDecoder
from worker.ingest.decode import InputBatch, Record, Rejection, decode
from worker.ingest.framing import SCHEMA_HEADER, other_framing, unframed
from worker.ingest.registry import Decode, RegistryDown
from worker.records import Cause

MAX_KEY = 16_384
"""Bytes. Outputs carry the input's key, so a record with a longer one is a dead letter."""

_KEY_TOO_LONG = Rejection(Cause.KEY_TOO_LONG, f"more than {MAX_KEY:,} bytes")


class MessageDecoder:
    def __init__(self, source: str, decode: Decode) -> None:
        self._id_prefix = f"{source}:"
        self._decode = decode
        self._columns: ColumnDecoder | None = None

    def decode(self, messages: Sequence[Message], number_fields: list[str] | None) -> InputBatch:
        """Decode messages, up to the first whose schema cannot be fetched now.

        Columns are tried only once the `number_fields` are known.
        """
        keys, payloads = list(map(Message.key, messages)), list(map(Message.value, messages))
        keys_fit = max(map(len, filter(None, keys)), default=0) <= MAX_KEY
        table = self._as_table(payloads, number_fields) if keys_fit else None
        records = table or self._one_by_one(messages)
        messages, prefix = messages[: len(records)], self._id_prefix
        ids = [f"{prefix}{offset}" for offset in map(Message.offset, messages)]
        return InputBatch(records, ids, keys[: len(records)], _timestamps(messages))

    def _as_table(self, payloads: list[bytes | None], numbers: list[str] | None) -> Table | None:
        if numbers is None:
            return None
        if self._columns is None or self._columns.numbers != numbers:
            self._columns = ColumnDecoder(numbers)
        return self._columns.decode(payloads)

    def _one_by_one(self, messages: Sequence[Message]) -> list[Record]:
        records: list[Record] = []
        with suppress(RegistryDown):
            records.extend(map(self._one, messages))
        return records

    def _one(self, message: Message) -> Record:
        payload, headers = message.value(), dict(message.headers() or ())
        if len(message.key() or b"") > MAX_KEY:
            return _KEY_TOO_LONG
        framing = headers.get(SCHEMA_HEADER)
        if payload is not None and isinstance(framing, bytes) and unframed(framing):
            record = self._decode(framing + payload)
            if isinstance(record, Rejection) and isinstance(plain := decode(payload), dict):
                return plain  # JSON needs no schema
        else:
            record = self._decode(payload)
        if isinstance(record, Rejection) and (other := other_framing(payload or b"", headers)):
            return Rejection(Cause.UNKNOWN_SCHEMA, other)
        return record


def _timestamps(messages: Sequence[Message]) -> NDArray[np.float64]:
    """Each message's Kafka timestamp; NaN where it has none, which Kafka gives as -1."""
    times = np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), float, len(messages))
    return np.where(times < 0, np.nan, times)
