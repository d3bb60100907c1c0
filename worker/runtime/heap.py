"""Keeps garbage collection off the scoring path, and hands freed memory back to the system."""

from __future__ import annotations

import ctypes
import gc
import time
from contextlib import suppress

_INTERVAL_SECONDS = 5


def collect_seldom(batch_size: int) -> None:
    gc.freeze()  # or each full collection would walk all that the imports made
    gc.set_threshold(4 * batch_size)  # a batch's objects die before any is walked


class HeapTrimmer:
    """glibc keeps what restores and outgrown arrays took: with many keys, hundreds of MB."""

    def __init__(self) -> None:
        self._due_at = 0.0

    def trim_if_due(self) -> None:
        if (now := time.monotonic()) >= self._due_at:
            self._due_at = now + _INTERVAL_SECONDS
            with suppress(OSError, AttributeError):  # another C library
                ctypes.CDLL("libc.so.6").malloc_trim(0)
