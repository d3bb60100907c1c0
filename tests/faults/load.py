"""A steady, seeded stream that keeps refits and incidents coming."""

import json
import threading
import time

import numpy as np
from confluent_kafka import Producer

from tests.support import as_events, blobs

DEVICES = 3  # in each partition
_ROUND = 60  # events sent to a partition at once


class Load:
    def __init__(self, rig, partitions, rate, seed=0):
        self.partitions, self.sent, self.anomalous = partitions, 0, True
        self._topic, self._rate = rig.input, rate
        self._rng = np.random.default_rng(seed)
        self._producer = Producer(
            {
                "bootstrap.servers": rig.address,
                "enable.idempotence": True,
                "queue.buffering.max.messages": 0,
                "topic.metadata.refresh.interval.ms": 500,
                "reconnect.backoff.max.ms": 500,
                "log_level": 0,
            }
        )
        self._rounds = 0
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self):
        self._over.set()
        self._thread.join()

    def finish(self):
        self.stop()
        assert self._producer.flush(90) == 0

    def _run(self):
        began = time.monotonic()
        while not self._over.wait(max(0, began + self.sent / self._rate - time.monotonic())):
            self._rounds += 1
            for partition in range(self.partitions):
                rows = blobs(self._rng, _ROUND) + self._sway()
                if self.anomalous and self._rounds % 8 == 0:  # a short run from one device
                    rows[self._rng.integers(DEVICES) : 12 : DEVICES, 2] += 60
                self._send(partition, rows)
                if self._rounds % 10 == 0:
                    self._producer.produce(self._topic, b"not JSON", partition=partition)
            self._producer.poll(0)

    def _sway(self):
        return np.array([2.5 * np.sin(self._rounds / 60), 0, 0, 0, 0])

    def _send(self, partition, rows):
        for place, event in enumerate(as_events(rows)):
            key = f"device-{partition}-{place % DEVICES}"
            self._producer.produce(self._topic, json.dumps(event), key, partition)
        self.sent += len(rows)
