"""Exact first passages of a walk, by whichever of two eliminations is cheaper.

A queue hands over its *twisted* walk, which drifts upwards, and a payoff that undoes the twist.
The rare factor exp(-theta * level) stays outside as a logarithm, and all that is computed here is
an expectation of ordinary size.
"""

import numpy as np

from rarequeue.engine import Floats, Ints, log, progress_bar
from rarequeue.engine.doubling import Doubling
from rarequeue.engine.sweep import Sweep
from rarequeue.engine.walk import Walk

MOST_PHASES = 512
MOST_WORK = 2e12
_MOST_ENTRIES = 4e7
_WIDEST_BLOCK = 2500
# A level at which every walk has reached its limit.
FAR = 2**60

# Costs are in floating-point operations of a matrix product; these price the overheads likewise.
_PER_LEVEL, _PER_STRIDE, _BETWEEN_INTERRUPTS = 6e4, 3e6, 2e9


class BeyondExactError(ValueError):
    """The model is too large for the exact solver, or its answer too small."""


def _level_cost(phases: int, down: int, up: int) -> float:
    return 2.0 * (down + 1) * up * phases**2 * (phases + 8) + 20.0 * phases**3 + _PER_LEVEL


def _doubling_cost(size: int, levels: int, top: float) -> float:
    if size > _WIDEST_BLOCK:
        return np.inf
    return float((8.0 * size**3 + _PER_STRIDE) * (2 + levels) * np.log2(np.clip(top, 0, FAR) + 2.0))


def require_size(phases: int, down: int, up: int, depth: float) -> None:
    """Refuse, before anything is built, a walk that needs `depth` levels of elimination."""
    if phases > MOST_PHASES:
        count = f"{phases:,}" if phases < 10**9 else f"about 1e{len(str(phases)) - 1}"
        raise BeyondExactError(f"it has {count} phases, and the limit is {MOST_PHASES}")
    up = max(up, 1)
    sweep = _level_cost(phases, down, up) * depth
    work = min(sweep, _doubling_cost(max(up, down) * phases, 1, depth))
    if work > MOST_WORK:
        raise BeyondExactError(
            f"it would take some {work:.0e} operations, and the limit is {MOST_WORK:.0e}"
        )
    if (entries := (down + 1) * (up + 1) * phases**2) > _MOST_ENTRIES:
        raise BeyondExactError(
            f"it would hold {entries:.0e} numbers, and the limit is {_MOST_ENTRIES:.0e}"
        )


class _Budget:
    """Slices of a sweep, each short enough for Ctrl-C, until doubling would have been cheaper."""

    def __init__(self, walk: Walk, sweep: Sweep) -> None:
        self._walk, self._sweep, self._spent = walk, sweep, 0.0

    def next_slice(self, rival: float) -> int:
        walk = self._walk
        if self._spent > rival:
            return 0
        if self._spent > 4 * MOST_WORK:
            raise BeyondExactError("its phases change too slowly for a level so high")
        cost = _level_cost(walk.phases, walk.down, walk.up)
        if self._sweep.settled:
            cost = 50.0 * walk.up * walk.phases**2 + _PER_LEVEL / 10
        count = int(min(max(self._sweep.level, 128), _BETWEEN_INTERRUPTS / cost + 1))
        self._spent += count * cost
        return count


def ladder(walk: Walk) -> Walk:
    """The walk seen only when it sets a record: its steps are the ascending ladder heights.

    It passes a level exactly when the walk itself ever does, however far that falls first.
    """
    width = max(walk.up, walk.down)
    sweep = Sweep(walk, np.zeros(0), np.zeros((walk.up * walk.phases, 1)))
    budget = _Budget(walk, sweep)
    with progress_bar("Exact", " levels") as progress:
        while count := budget.next_slice(_doubling_cost(width * walk.phases, 0, sweep.level + 64)):
            sweep.advance(count, np.zeros(0, dtype=np.int64))
            progress.update(count)
            if sweep.settled:
                return sweep.ladder()
    return Doubling(walk, width).ladder()


def passage(walk: Walk, start: Floats, levels: Ints, payoff: Floats) -> Floats:
    """log E[payoff on first reaching a level; the walk has not been below 0], for sorted levels.

    The walk begins with the mass `start[x, j]` at level x in phase j. It earns `payoff[k, j, :]`
    if it lands k above the level in phase j, so `payoff` is as tall as the longest step up or
    `start`, whichever is taller. The result has a row for each level.
    """
    width = max(len(payoff), walk.down)
    payoff = np.ascontiguousarray(payoff.reshape(-1, payoff.shape[2]))
    sweep = Sweep(walk, start, payoff)
    budget = _Budget(walk, sweep)
    found = np.empty((len(levels), payoff.shape[1]))
    done, top = 0, int(levels[-1])
    with progress_bar("Exact", " levels") as progress:
        while done < len(levels):
            count = budget.next_slice(_doubling_cost(width * walk.phases, len(levels) - done, top))
            if not count:
                doubling = Doubling(walk, width)
                found[done:] = [doubling.passage(start, int(x), payoff) for x in levels[done:]]
                break
            count = min(count, top + 1 - sweep.level)
            upto = int(np.searchsorted(levels, sweep.level + count))
            # One level beyond the slice tells the kernel that more are wanted.
            found[done:upto] = sweep.advance(count, levels[done : upto + 1])[: upto - done]
            done = upto
            progress.update(count)
            if done < len(levels) and (limit := sweep.limit()) is not None:
                found[done:] = limit
                break
    return log(found)


def require_range(logs: Floats) -> Floats:
    """Pass expectations that are known to be positive, unless they have underflowed."""
    if not (logs > np.log(1e-302)).all():
        raise BeyondExactError(
            "a single step to this level has a chance below 1e-300, even under the twist"
        )
    return logs
