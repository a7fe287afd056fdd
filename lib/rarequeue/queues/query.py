"""What every query does: check the method, solve each distinct level once, wrap the answer."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rarequeue import checks
from rarequeue.engine import Floats
from rarequeue.engine.exact import BeyondExactError
from rarequeue.engine.simulation import Estimate
from rarequeue.methods import Crude, Importance, Method, Splitting
from rarequeue.probability import Probability
from rarequeue.sources import CRITICAL

# A walk this many multiples of 1 / theta below a level has no chance worth counting of a return.
NO_RETURN = 45
# Takes sorted, distinct levels and the method. A solver that simulates nothing gives logarithms.
Solver = Callable[[Any, Any], Floats | Estimate]


def require_stable(load: float, query: str, instead: str) -> None:
    if load >= CRITICAL:
        raise ValueError(
            f"{query} needs a steady state, and at load {load:.6g} there is none: "
            f"bring the load below 1, or ask for {instead}, which is defined under overload"
        )


def require_twist(decay_rate: float) -> float:
    if decay_rate == np.inf:
        raise ValueError(
            "this queue has no twist, because its arrivals can never outrun its server for long: "
            "its decay_rate is infinite"
        )
    return decay_rate


def certain(zero: Any = False, one: Any = False) -> Floats:
    """Log probabilities that need no solver, and NaN for those that do."""
    return np.asarray(np.where(one, 0.0, np.where(zero, -np.inf, np.nan)))


def log10_of(found: Probability) -> Any:
    """For a search among levels, which cannot go on from no estimate."""
    if np.isnan(log10 := found.log10).any():
        raise ValueError("the simulation gave no estimate in time: raise max_seconds")
    return log10


def for_each(targets: Floats, search: Callable[[float], float], dtype: type) -> Any:
    """A number for one target, or an array shaped like many."""
    found: Any = np.array([search(float(target)) for target in targets.flat], dtype)
    return found.reshape(targets.shape) if targets.ndim else found.item()


def answer(
    at: Floats,
    method: Method,
    solvers: Mapping[type, Solver],
    axes: tuple[str, str],
    known: Floats,
    *,
    dtype: type = np.int64,
    shown: Floats | None = None,
) -> Probability:
    """Answer at the levels `at` for which `known` is NaN. `at` may have one more axis than it."""
    began, name = time.perf_counter(), type(method).__name__
    offered = ", ".join(f"{kind.__name__}()" for kind in solvers)
    if not isinstance(method, Method):
        raise TypeError(f"method={checks.show(method)} is not a method: give one of {offered}")
    if type(method) not in solvers:
        raise ValueError(f"{name} is not available for this query of this model: use {offered}")
    log_value, log_stderr = known.astype(float), np.full(known.shape, -np.inf)
    found = Estimate(log_value, log_stderr)
    if (wanted := np.isnan(known)).any():
        asked: Any = at[wanted].astype(dtype)
        levels, where = np.unique(asked, axis=0, return_inverse=True)
        where = where.ravel()
        try:
            solved = solvers[type(method)](levels, method)
        except BeyondExactError as error:
            way_out = next(m for m in (Splitting, Importance, Crude) if m in solvers).__name__
            raise ValueError(f"{name} cannot solve this model: {error}. Use {way_out}()") from None
        if isinstance(solved, Estimate):
            found = replace(solved, log_value=log_value, log_stderr=log_stderr)
            log_value[wanted] = solved.log_value[where]
            log_stderr[wanted] = solved.log_stderr[where]
        else:
            log_value[wanted] = np.minimum(solved, 0)[where]
    return Probability(
        found, at if shown is None else shown, name, axes, time.perf_counter() - began
    )
