"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and without fastmath, which would optimise the exact arithmetic away."""
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(nogil=True, error_model="numpy")(function)


@intrinsic
def fma(_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a · b + c, rounded once."""
    double = numba.float64

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return double(double, double, double), emit
