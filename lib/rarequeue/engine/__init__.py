"""The numerical core. It knows arrays and nothing of queues, and none of it is public."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return cast(_Function, numba.njit(nogil=True, cache=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """Paste into the compiled caller: a call per slot would cost more than the slot."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def progress_bar(task: str, unit: str, items: Iterable[Any] | None = None, **options: Any) -> Any:
    """A progress bar that appears only if the work takes more than a second."""
    return tqdm(items, desc=task, unit=unit, delay=1, leave=False, **options)


def log(values: Floats | float) -> Floats:
    """The logarithm, with log 0 = -inf and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """The logarithm of a sum of numbers that are given by their logarithms."""
    return np.asarray(np.logaddexp.reduce(logs, axis=axis))
