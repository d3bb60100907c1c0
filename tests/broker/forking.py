"""Starts `lkplo` as a fork of a process that has done its imports, which take most of a start."""

import multiprocessing
import os
import subprocess
import sys
from functools import cache
from multiprocessing import forkserver
from unittest.mock import patch

from tests.support import ROOT

WITHOUT_EXTRAS = str(ROOT / "tests/broker/without_extras")
"""On the path, it hides what a plain install lacks, and what would slow each start by seconds."""


@cache
def context():
    forkserver.set_forkserver_preload(["tests.broker.preloaded"])
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join([WITHOUT_EXTRAS, str(ROOT)])):
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


class Forked:
    """With the methods of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, log, forks_refits):
        log.touch()
        details = (arguments, log, dict(os.environ), forks_refits)
        self._process = context().Process(target=_run, args=details)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("lkplo", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run(arguments, log, environment, forks_refits):
    from worker.cli import main

    os.setsid()
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), sys.stderr.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.path.insert(0, WITHOUT_EXTRAS)
    sys.argv = ["lkplo", *map(str, arguments)]
    if forks_refits:  # for a thousand starts in a row
        forking = multiprocessing.get_context("fork")
        multiprocessing.get_context = lambda _: forking
    main()
