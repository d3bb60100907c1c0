"""Runs refits in a process of their own, one at a time, so that scoring never waits for one."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from dataclasses import dataclass

import structlog

from lkplo_stream.stream.engine import Engine
from lkplo_stream.stream.refit import Candidate, RefitRequest, fit_candidate
from worker.errors import Failure

log = structlog.get_logger()

_REST_SECONDS = 1.0  # after a failure, so that one that repeats does not spin
_START_SECONDS = 20
_BURST_SECONDS = 1.0  # that can be saved up, so that a lone refit is never held back
_NICENESS = 10  # on a shared core, scoring gets nine tenths
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}

_Fitted = tuple[Candidate, float]  # with the CPU seconds that it took


@dataclass
class _Job:
    engine: Engine | None  # None once its partition is gone
    request: RefitRequest

    @property
    def wanted(self) -> bool:
        return self.engine is not None and self.engine.wants(self.request)


class Budget:
    """Seconds of fitting, earned at a share of the time that passes. Handed the time."""

    def __init__(self, share: float, now: float) -> None:
        self._share = share
        self._saved, self._counted_at = _BURST_SECONDS, now

    def allows(self, now: float) -> bool:
        self.spend(0, now)
        return self._saved > 0

    def spend(self, seconds: float, now: float) -> None:
        earned = self._share * (now - self._counted_at)
        self._saved, self._counted_at = min(self._saved + earned - seconds, _BURST_SECONDS), now


class RefitPool:
    def __init__(self, timeout: float, share: float) -> None:
        self._timeout = timeout
        self._budget = Budget(share, time.monotonic())
        self._queue: deque[_Job] = deque()
        self._wanted = 0  # jobs, when the queue was last cleared of the others
        self._running: tuple[_Job, Future[_Fitted], float] | None = None
        self._rest_until = 0.0
        self._start()

    def submit(self, engine: Engine, request: RefitRequest) -> None:
        """First come, first served; but a first fit holds its partition back, so it goes ahead."""
        if len(self._queue) > 2 * self._wanted:  # not each time: a fleet can queue thousands
            self._queue = deque(job for job in self._queue if job.wanted)
            self._wanted = len(self._queue)
        add = self._queue.appendleft if engine.waiting else self._queue.append
        add(_Job(engine, request))

    def forget(self, engine: Engine) -> None:
        self._queue = deque(job for job in self._queue if job.engine is not engine)
        if self._running and self._running[0].engine is engine:
            self._running[0].engine = None

    def poll(self) -> Engine | None:
        """Never blocks. Answers a finished request, and returns the engine that had made it."""
        answered = self._finish(*self._running) if self._running else None
        ready = self._started.done() and time.monotonic() >= self._rest_until
        if self._has_work() and (ready or time.monotonic() > self._start_by):
            job = self._queue.popleft()
            try:
                future = self._executor.submit(_fit, job.request)
            except BrokenExecutor as error:  # the process died while it was idle
                future = Future()
                future.set_exception(error)
            self._running = (job, future, time.monotonic() + self._timeout)
        return answered

    def close(self) -> None:
        self._process.kill()
        self._executor.shutdown(cancel_futures=True)

    def _has_work(self) -> bool:
        """A first fit is paid for afterwards."""
        while self._queue and not self._queue[0].wanted:
            self._queue.popleft()
        if self._running or not self._queue:
            return False
        engine = self._queue[0].engine
        return bool(engine and engine.waiting) or self._budget.allows(time.monotonic())

    def _finish(self, job: _Job, future: Future[_Fitted], deadline: float) -> Engine | None:
        if not future.done() and time.monotonic() < deadline:
            return None
        self._running = None
        if cause := self._cause_of_failure(future):
            self.close()
            self._start()
            self._rest_until = time.monotonic() + _REST_SECONDS
            if job.engine:
                job.engine.fail(job.request, cause)
            return job.engine
        candidate, seconds = future.result()
        self._budget.spend(seconds, time.monotonic())
        if job.engine:
            job.engine.install(job.request, candidate)
        return job.engine

    def _cause_of_failure(self, future: Future[_Fitted]) -> str | None:
        if not future.done():
            return f"it took more than {self._timeout:g} s (--refit-timeout)"
        if isinstance(error := future.exception(), BrokenExecutor):
            return "its process died"
        return f"{type(error).__name__}: {error}"[:500] if error else None

    def _start(self) -> None:
        # Spawned, because a forked copy of a Kafka client hangs.
        context = multiprocessing.get_context("spawn")
        self._executor = ProcessPoolExecutor(1, context, initializer=_prepare)
        others = set(multiprocessing.active_children())
        # The child inherits the mask: Ctrl-C, which goes to the whole group, is the worker's alone.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            self._started = self._executor.submit(int)  # its imports are no part of a fit's time
            self._start_by = time.monotonic() + _START_SECONDS
        except OSError as error:
            raise Failure(
                f"cannot start the refit process with {sys.executable}: {error}"
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        [self._process] = set(multiprocessing.active_children()) - others
        log.info("refit process started", pid=self._process.pid)


def _fit(request: RefitRequest) -> _Fitted:
    began = time.process_time()
    return fit_candidate(request), time.process_time() - began


def _prepare() -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    import sklearn.cluster  # noqa: F401 - a second that the first fit need not wait

    os.nice(_NICENESS)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
