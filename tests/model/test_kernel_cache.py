"""Compiled kernels are found again where nothing can be written."""

import subprocess
import sys

from tests.support import ROOT

COMPILES_NOTHING = """
import tempfile, numba.core.event

def refuse(*_, **__):
    raise PermissionError("read-only file system")

if {read_only}:
    tempfile.TemporaryFile = refuse  # with which numba tries each folder
import lkplo_stream
lkplo_stream.compile_kernels()
from lkplo_stream.judge.loop import run
assert (type(run._cache).__name__ == "_ReadOnlyCache") == {read_only}
assert run.stats.cache_hits or not {read_only}

import numpy as np
rows, keys = np.random.default_rng(0).normal(size=(1_500, 2)), ["a", "b"] * 750
with numba.core.event.install_recorder("numba:compile") as compiled:
    lkplo_stream.Detector().process(rows, keys=keys, times=60_000 * np.arange(1_500))
assert not compiled.buffer
"""


def test_once_compiled_nothing_more_is_and_no_folder_need_be_writable():
    for read_only in (False, True):
        program = COMPILES_NOTHING.format(read_only=read_only)
        subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
