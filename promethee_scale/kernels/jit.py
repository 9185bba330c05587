"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and without fastmath, which would optimise the exact arithmetic away.

    Kernels allocate nothing, so they go without numba's runtime and its reference counts on every array passed.
    """
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**options)(function)
    _load_without_compiler(kernel)
    return kernel


def _load_without_compiler(kernel: Any) -> None:
    """numba sets up its whole compiler before it looks in the cache, which would be a third of a small job's time.

    This goes straight to the look-up. Should numba's internals change, the kernel just loads the usual way.
    """
    cache: Any = getattr(kernel, "_cache", None)
    if hasattr(cache, "_load_overload") and hasattr(cache, "_guard_against_spurious_io_errors"):

        def load_overload(signature: Any, context: Any) -> Any:
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, context)

        cache.load_overload = load_overload


@intrinsic
def fma(_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a · b + c, rounded once."""
    double = numba.float64

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return double(double, double, double), emit
