"""What the process that workers are forked from has done already."""

import sklearn.cluster  # noqa: F401

import worker.cli
import worker.config.sources
import worker.notify.service
import worker.runtime.loop  # noqa: F401
from lkplo_stream import compile_kernels

compile_kernels()
