"""A tight confluent-kafka and msgspec loop: with no model, or with a peer's for each partition.

python -m benchmarks.speed.peers MODEL ADDRESS INPUT OUTPUT
"""

from __future__ import annotations

import struct
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import repeat, starmap

import msgspec
import numpy as np
from confluent_kafka import Consumer, Producer

from benchmarks.speed.workloads import FIELDS
from lkplo_stream.numerics.arrays import Floats
from worker.records import Score

Model = Callable[[Floats], Iterable[float]]


def no_model() -> Model:
    return lambda rows: repeat(0.1234)


def half_space_trees() -> Model:
    from river import anomaly, preprocessing

    pipeline = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)

    def score(rows: Floats) -> Iterable[float]:
        for row in rows.tolist():
            event = dict(enumerate(row))
            yield pipeline.score_one(event)
            pipeline.learn_one(event)

    return score


def random_cut_forest() -> Model:
    from krcf import RandomCutForest

    shape = {"num_trees": 50, "sample_size": 256, "lambda": 1e-4, "shingle_size": 1}
    forest = RandomCutForest({"dimensions": FIELDS, "random_seed": 0, **shape})

    def score(rows: Floats) -> Iterable[float]:
        for row in rows.tolist():
            yield forest.score(row)
            forest.update(row)

    return score


def run(new_model: Callable[[], Model], address: str, source: str, sink: str) -> None:
    """Publishes the worker's own record, and commits as librdkafka pleases."""
    reading = {"group.id": sink, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 10}
    writing = {"enable.idempotence": True, "delivery.report.only.error": True, "linger.ms": 5}
    consumer = Consumer({"bootstrap.servers": address, **reading})
    producer = Producer({"bootstrap.servers": address, **writing})
    event = msgspec.defstruct("Event", [(f"f{i}", float) for i in range(FIELDS)], gc=False)
    decode, encode = msgspec.json.Decoder(event).decode, msgspec.json.Encoder().encode
    pack, produce = struct.Struct(f"{FIELDS}d").pack, producer.produce
    models = defaultdict(new_model)
    consumer.subscribe([source])
    while True:
        arrived = defaultdict(list)
        for message in consumer.consume(2_000, 0.01):
            arrived[message.partition()].append(message)
        for number, messages in arrived.items():
            events = [decode(message.value()) for message in messages]
            data = b"".join(starmap(pack, map(msgspec.structs.astuple, events)))
            scores = models[number](np.frombuffer(data).reshape(-1, FIELDS))
            start = f"{source}:{number}:"
            for message, score in zip(messages, scores, strict=False):
                id_, key, time = f"{start}{message.offset()}", message.key(), message.timestamp()[1]
                record = Score(1, id_, key.decode(), time, "scored", score, False, "0123456789ab")
                produce(sink, encode(record), key, number)
        while len(producer) > 50_000:
            producer.poll(0.005)
        producer.poll(0)


if __name__ == "__main__":
    run(globals()[sys.argv[1]], *sys.argv[2:])
