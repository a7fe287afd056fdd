"""One phase chain for a whole superposition, as small as symmetry allows. Only `Exact` needs it."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from rarequeue.engine import Floats


class Joint(NamedTuple):
    kernel: Floats  # [k, i, j]: k cells and then phase j, from phase i
    start: Floats
    log_h: Floats


def lump(one: Joint, copies: int, top: int) -> Joint:
    """`copies` like sources, whose phase is how many of them are in each of their own phases."""
    if copies == 1:
        return one
    phases = len(one.start)
    kernel = np.ones((1, 1, 1))
    index: dict[tuple[int, ...], int] = {(): 0}
    for size in range(1, copies + 1):
        states = combinations_with_replacement(range(phases), size)
        larger = {state: number for number, state in enumerate(states)}
        # By symmetry any one source may be called the newest: take the last.
        others = kernel[:, [index[state[:-1]] for state in larger]]
        newest = one.kernel[:, [state[-1] for state in larger]]
        kernel = np.zeros((min(len(kernel) + len(newest) - 1, top + 1), len(larger), len(larger)))
        for phase in range(phases):
            targets = [larger[tuple(sorted((*state, phase)))] for state in index]
            reached = np.zeros((len(kernel), len(larger), len(index)))
            for cells in np.flatnonzero(newest[:, :, phase].any(axis=1)):
                part = others[: len(kernel) - cells]
                reached[cells : cells + len(part)] += part * newest[cells, :, phase, None]
            kernel[:, :, targets] += reached
        index = larger
    counts = np.array([np.bincount(state, minlength=phases) for state in index])
    log_start = gammaln(copies + 1) + (xlogy(counts, one.start) - gammaln(counts + 1)).sum(axis=1)
    return Joint(kernel, np.exp(log_start), counts @ one.log_h)


def pair(first: Joint, second: Joint, top: int) -> Joint:
    """Two independent sources, whose phase is the pair of their phases."""
    phases = len(first.start) * len(second.start)
    kernel = np.zeros((min(len(first.kernel) + len(second.kernel) - 1, top + 1), phases, phases))
    for cells, moves in enumerate(second.kernel[: len(kernel)]):
        part = np.kron(first.kernel[: len(kernel) - cells], moves)
        kernel[cells : cells + len(part)] += part
    log_h = np.add.outer(first.log_h, second.log_h).ravel()
    return Joint(kernel, np.kron(first.start, second.start).astype(float), log_h)
