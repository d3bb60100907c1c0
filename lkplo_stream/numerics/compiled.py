"""How kernels are compiled and cached, and how the records that they work on are laid out.

A kernel is a loop that numpy cannot do, or only with too many calls. None holds the GIL.
"""

from __future__ import annotations

import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

Record = Any
"""One element of a structured array. Within a kernel its fields are attributes, and can be set."""

Records = np.ndarray[Any, np.dtype[np.void]]

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}  # x / 0 is as in numpy
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_BORROWING: dict[str, Any] = {**_OPTIONS, **_NO_WRAPPERS, "_nrt": False}  # counts no references
_ANY_ORDER = {"reassoc", "contract", "nsz", "nnan"}


def kernel(function: F) -> F:
    """For other kernels to call, and never Python. It makes no array."""
    return cast(F, numba.njit(forceinline=True, **_BORROWING)(function))


def allocating_kernel(function: F) -> F:
    options: dict[str, Any] = {**_BORROWING, "_nrt": True}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A kernel that is pasted into its callers, since no other can return records."""
    return cast(F, numba.njit(inline="always", **_OPTIONS, **_NO_WRAPPERS)(function))


def vector_kernel(function: F) -> F:
    """A kernel that meets no NaN and may add in any order, so that it uses vector instructions."""
    return cast(F, numba.njit(forceinline=True, fastmath=_ANY_ORDER, **_BORROWING)(function))


def entry(function: F) -> F:
    """A kernel that Python calls. It is cached, together with all that it calls.

    numba notices a change to the entry's own file only. So the others go into the cache's name.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(OSError, RuntimeError):  # no source, so it is compiled at each start
        names = sorted(_modules_behind(function.__module__, set()) - {function.__module__})
        source = "".join(inspect.getsource(sys.modules[name]) for name in names)
        function.__qualname__ += f"_{zlib.crc32(source.encode()):x}"
        try:
            dispatcher.enable_caching()
        except RuntimeError:  # numba wants a folder to write to, even if it has only to read
            dispatcher._cache = _ReadOnlyCache(function)  # type: ignore[no-untyped-call]
    return cast(F, dispatcher)


def prepared(call: Callable[..., T], *last: Any) -> Callable[..., T]:
    """A `partial` of an entry, without the check of its types, which takes microseconds.

    It must only be called with arguments of just the types that `last` have.
    """
    if not (isinstance(call, partial) and numba.extending.is_jitted(call.func)):
        return call
    types = tuple(map(numba.typeof, (*call.args, *last)))
    return partial(cast(Any, call.func).compile(types), *call.args)


class _BesideTheSource(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        pass


class _ReadOnlyCache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):  # noqa: N801
        _locator_classes = [_BesideTheSource]  # noqa: RUF012

    def save_overload(self, signature: object, data: object) -> None:
        pass


def _modules_behind(name: str, found: set[str]) -> set[str]:
    """That module, and those of this package whose kernels or their arguments it can reach."""
    found.add(name)
    for value in list(vars(sys.modules[name]).values()):
        is_named_tuple = inspect.isclass(value) and issubclass(value, tuple)
        is_compiled = numba.extending.is_jitted(value) or value is entry or is_named_tuple
        if inspect.ismodule(value) or is_compiled:
            other = value.__name__ if inspect.ismodule(value) else value.__module__
            if other.startswith("lkplo_stream.") and other not in found:
                _modules_behind(other, found)
    return found


def record(*counts: str, **shapes: int | tuple[int, ...]) -> np.dtype[np.void]:
    """A record of floats: 1 for a scalar, else an array's shape. All zeros is its initial state.

    The `counts` come last, in half the room. Each stops at 16 million.
    """
    floats = [(name, "<f8", () if size == 1 else size) for name, size in shapes.items()]
    return np.dtype(floats + [(name, "<f4", ()) for name in counts])


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))
