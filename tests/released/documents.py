"""Decodes the releases' documents without the migrations, so that tests can check those."""

import math
from base64 import b64decode

import msgspec
import numpy as np

from lkplo_stream import Detector, Document
from tests.released.fixtures import load, recovered

_COLUMNS = {
    "keys": "events profile missed",
    "clocks": "events time gap long_gap strays",
    "key_paces": "position gaps in_time in_events evidence length step",
    "levels": "last*2 fast trend medium slow slowest activity usual_activity spread mean count "
    "rhythms outliers repeats",
    "field_readings": "steps rises falls timed_steps fillers filler resolution changes "
    "repeat_share longest_repeat idle_value",
    "envelopes": "count mean variance negated_low high others*21",
    "scales": "count overall*2 fast*2 slow*2 others*6",
    "populations": "others*11 keys_differ",
    "cycles": "profile*336 variance*336 slot_visits*336 slot sums*6 visits level flat covered "
    "error rival_error log_variance off_for misses*3 active",
    "periods": "past*2048 count length mean tried error rival_error active",
    "now": "events time step leap*3 slot is_behind behind regular last_slot sweep_time "
    "sweep_events excused_until missed_until",
    "beats": "reports first heard gap regularity longest last_silence rested_until has_nights "
    "rests*4",
}
"""Of format 2's arrays of records, in which every number is a float."""


def body_of(document):
    return msgspec.msgpack.decode(Document.from_bytes(document).body)


def array_of(stored):
    dtype, shape, data = stored
    return np.frombuffer(data, dtype).reshape(shape)


def columns_of(body, name):
    """One array of records in a document of format 2, by column."""
    shape, bits, values = body["records"][name]
    columns = [one.partition("*") for one in _COLUMNS[name].split()]
    dtype = np.dtype([(column, float, (int(size),) if size else ()) for column, _, size in columns])
    numbers = np.zeros(math.prod(shape) * dtype.itemsize // 8)
    numbers[np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))] = array_of(values)
    records = numbers.view(dtype).reshape(shape)
    return {column: records[column] for column in dtype.names}


def opened(name, format_number, partition=None):
    """A fixture's detector under this version, and the head and parts that the release wrote."""
    saved = load(name, format_number)
    if partition is None:
        file = body_of(document := b64decode(saved["file"]))
        return Detector.from_bytes(document), file["head"], file["parts"]
    found, [_, *documents] = recovered(saved, partition)
    assert (found.report.damage, found.report.changed, found.report.afresh) == ([], [], None)
    parts = dict(zip(found.checkpoint.parts, documents, strict=True))
    return found.detector, found.checkpoint.head, parts
