"""Koji Ogawa and Kenji Nakagawa, "The Optimal IS Simulation Distribution of MMPP/D/1 Queuing".

The paper's queue, in its eqs. (6) and (21), counts the cell in service. So its P(Q > q) is
``Multiplexer(source).tail(q - 1)``.
"""

import warnings

import numpy as np
from numpy.random import Generator

from rarequeue import _checks
from rarequeue.engine import Flags, Floats, compiled, inlined
from rarequeue.engine.replicate import Job, SimulationWarning
from rarequeue.papers._rerun import Seed, printed, rerun
from rarequeue.probability import Probability
from rarequeue.queues._query import require_stable
from rarequeue.queues.multiplexer import Multiplexer
from rarequeue.sources import Poisson, SwitchedPoisson

__all__ = ["TABLE_1", "dynamic_importance"]

#: Table 1 as printed. The two ``interval`` columns are its 95% intervals, for 1e13 plain slots
#: (assumed, not run) and for 1e6 slots of importance sampling.
TABLE_1 = printed(
    phases=(1, 1, 2, 2),
    mean_rate=(0.1, 0.7, 0.13, 0.74),
    level=(7, 39, 10, 52),
    estimate=(1.6e-12, 1.8e-12, 3.3e-12, 2.6e-12),
    plain_interval=(1.5e-12, 1.5e-12, 1.5e-12, 1.5e-12),
    importance_interval=(3.1e-13, 2.2e-13, 4.2e-13, 3.3e-13),
)

_TRUE, _TWISTED, _DRAINING = 0, 1, 2
_PILOT_CYCLES = 4000


@inlined
def _slot(
    rng: Generator, rates: Floats, moves: Floats, law: int, phase: int
) -> tuple[int, int, float]:
    """The next phase, its cells, and the logarithm of the slot's factor in eq. (16)."""
    then, chance = 0, rng.random() - moves[law, phase, 0]
    while chance >= 0 and then < rates.shape[1] - 1:
        then += 1
        chance -= moves[law, phase, then]
    cells, factor = rng.poisson(rates[law, then]), 0.0
    if law != _TRUE:
        factor = np.log(moves[_TRUE, phase, then] / moves[law, phase, then])
        factor += rates[law, then] - rates[_TRUE, then]
        factor += cells * np.log(rates[_TRUE, then] / rates[law, then]) if cells else 0.0
    return then, cells, factor


@compiled
def _cycles(
    rng: Generator,
    stop: Flags,
    out: Floats,
    rates: Floats,
    moves: Floats,
    level: int,
    patience: int,
    opening: int,
) -> int:
    """Each row is a plain cycle, for the denominator of eq. (15), and a twisted one beside it."""
    busy = (moves * -np.expm1(-rates).reshape(len(rates), 1, -1)).sum(axis=2)
    phase = steps = 0
    # The first cycles only bring the phase to its law at the moments when the queue empties.
    for row in range(-16 if len(out) else 0, len(out)):
        queue, length, began = 0, 0, phase
        while queue == 0 and not stop[0]:
            began, length = phase, length + 1
            phase, queue, _ = _slot(rng, rates, moves, _TRUE, phase)
        while queue > 0 and not stop[0]:
            phase, cells, _ = _slot(rng, rates, moves, _TRUE, phase)
            queue, length = queue + cells - 1, length + 1
        if row < 0:
            continue
        out[row, 0, 1], state, weight, above = np.log(length), began, 0.0, 0
        while queue == 0 and not stop[0]:
            state, queue, weight = _slot(rng, rates, moves, opening, began)
        weight += np.log(busy[opening, began] / busy[_TRUE, began])
        steps += length
        while queue > 0 and not stop[0]:
            if queue > level:
                out[row, 0, 0], above = np.logaddexp(out[row, 0, 0], weight), above + 1
            law = _TWISTED if above < patience else _DRAINING
            state, cells, factor = _slot(rng, rates, moves, law, state)
            queue, weight, steps = queue + cells - 1, weight + factor, steps + 1
    return steps


def dynamic_importance(
    source: Poisson | SwitchedPoisson,
    level: int,
    *,
    slots: int = 10**6,
    twisted: Poisson | SwitchedPoisson | None = None,
    patience: int = 15,
    drain: float = 0.001,
    twist_empty: bool = False,
    rng: Seed = None,
) -> Probability:
    """The paper's dynamic importance sampling of P(Q > `level`), eqs. (15) and (16).

    A regenerative cycle opens under the true law, and runs under `twisted` while the queue is busy:
    by default the optimal law of Theorems 2 and 4. After `patience` slots above the level the rates
    drop to `drain` times the true ones, to end the cycle. Plain cycles give the mean length, and
    the two kinds together take about `slots` slots.

    With the defaults the estimate is unbiased in theory and too low in practice. ``drain=1`` and
    ``twist_empty=True``, which twists the opening slot too, remove the two causes.

    >>> import rarequeue as rq
    >>> run = dynamic_importance(rq.Poisson(0.1), 7, drain=1, twist_empty=True, rng=1)
    >>> f"{run:.0e}"
    '3e-12'
    """
    twisted = Multiplexer(source).twisted().source if twisted is None else twisted  # type: ignore[assignment]
    if not isinstance(source, Poisson | SwitchedPoisson) or not isinstance(twisted, type(source)):
        raise TypeError("source and twisted must both be Poisson, or both be SwitchedPoisson")
    true, other = source._whole, twisted._whole
    if not source.mean_rate or not all(
        np.array_equal(a > 0, b > 0)
        for a, b in ((true.rates, other.rates), (true.moves, other.moves))
    ):
        raise ValueError("source must send cells, and twisted must allow the same moves and cells")
    drain = _checks.positive("drain", drain)
    require_stable(max(drain, 1) * source.mean_rate, "dynamic_importance", "Multiplexer.loss")
    level, patience = _checks.whole("level", level), _checks.whole("patience", patience, 1)
    rates = np.array([true.rates, other.rates, drain * true.rates])
    moves = np.array([true.moves, other.moves, true.moves])
    opening = _TWISTED if twist_empty else _TRUE
    job = Job(_cycles, (rates, moves, level, patience, opening), 1, np.ones(1), draws_per_step=4)
    rng, at, axes = np.random.default_rng(rng), np.array(float(level)), ("level q", "P(Q > q)")
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        pilot = rerun(job, _PILOT_CYCLES, rng, at, axes)
    cycles = _checks.whole("slots", slots, 1) * _PILOT_CYCLES // pilot.steps
    return rerun(job, max(cycles, 1), rng, at, axes)
