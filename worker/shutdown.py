"""SIGTERM and Ctrl-C ask for a stop, and a deadline makes sure of it."""

from __future__ import annotations

import os
import signal
import socket
import threading

import structlog

log = structlog.get_logger()


class Shutdown:
    """Handlers must not raise: an exception inside `consume()` loses the batch it had fetched.

    Nor can they be relied on to run while the main thread is stuck in librdkafka. So a thread hears
    of the signal through the wake-up socket, and keeps the deadline.
    """

    def __init__(self, seconds: float) -> None:
        self._asked = threading.Event()
        self._heard, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        signal.set_wakeup_fd(self._bell.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._watch, args=(seconds,), daemon=True).start()

    def asked(self) -> bool:
        return self._asked.is_set()

    def _watch(self, seconds: float) -> None:
        self._heard.recv(1)
        self._asked.set()
        log.info("stopping", deadline_seconds=seconds)
        threading.Event().wait(seconds)
        log.error("the deadline has passed; uncommitted events will be read again")
        os._exit(1)
