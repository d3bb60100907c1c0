"""A stream that uses every kind of feature and state, and ways to stop and resume a detector."""

import numpy as np

from lkplo_stream import Detector
from lkplo_stream.snapshot.codec import pack, unpack
from lkplo_stream.snapshot.parts import Head, head_of, parts_of
from lkplo_stream.snapshot.restore import restore

_PRICES = {"tea": 3, "books": 25, "travel": 900}
_MINUTE = 60_000


def shop(count, start=0):
    """Events, keys and times. It is made of sines and not of random numbers, to stay the same."""
    n = np.arange(start, start + count)
    noise = np.sin(np.outer(n**2 % 10_007, [1.1, 2.3, 3.7, 5.9]))
    kinds = [list(_PRICES)[i] for i in (n * n // 7) % 3]
    events = [
        {
            "kind": kind,
            "amount": round(_PRICES[kind] * float(np.exp(0.3 * e[0])), 2),
            "room": {"celsius": round(20 + 4 * float(np.sin(i * np.pi / 72)) + 0.2 * e[1], 3)},
            "tank": round(50 + 30 * float(np.sin(i / 171)) + 0.05 * e[2], 3),
            "hum": round(e[3] + (40 if i % 211 == 210 else 0), 3),
        }
        for i, kind, e in zip(n.tolist(), kinds, noise.tolist(), strict=True)
    ]
    keys = [f"till-{i % 2}" if i % 50 else "kiosk" for i in n]
    return {"events": events, "keys": keys, "times": 1_767_225_600_000 + 10 * _MINUTE * n}


def save(detector):
    engine = detector._engine
    parts = {name: [bytes(part.pack())] for name, part in parts_of(engine).items()}
    return bytes(pack(head_of(engine))), parts


def resume(saved, config):
    """A new detector from what `save` returned, and its notice of that."""
    head, parts = saved
    return started_from(restore(unpack(head, Head), parts, config), config)


def started_from(restored, config):
    detector = Detector(config)
    detector._count = restored.ledger.position
    detector._engine.resume(restored.ledger, restored.watch, restored.notice("a test"))
    return detector, detector.process([]).notices[0]
