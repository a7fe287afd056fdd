"""Slow, plain answers that share no code with the library, and no twist or time reversal."""

from functools import reduce

import mpmath
import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

import rarequeue as rq

TOP = 60


def agree(answer, truth, rtol=1e-9):
    np.testing.assert_allclose(answer.value, truth, rtol=rtol, atol=0)


def within_error(run, truth):
    """A true estimate is this far out about once in 150,000 times."""
    truth = getattr(truth, "value", truth)
    assert np.all(abs(run.value - truth) <= 4.5 * run.stderr + 1e-12 * truth), (run, truth)


def steady(chain):
    """The stationary law, by removing one state at a time."""
    chain = np.array(chain, dtype=float)
    for k in range(len(chain) - 1, 0, -1):
        chain[:k, k] /= chain[k, :k].sum()
        chain[:k, :k] += np.outer(chain[:k, k], chain[k, :k])
    law = np.ones(len(chain))
    for k in range(1, len(chain)):
        law[k] = law[:k] @ chain[:k, k]
    return law / law.sum()


def _product(first, second):
    both = np.zeros((len(first) + len(second) - 1, *np.kron(first[0], second[0]).shape))
    for a, b in np.ndindex(len(first), len(second)):
        both[a + b] += np.kron(first[a], second[b])
    return both


def kernel(source):
    """D[k, i, j] on the full product space, from the source's public parameters."""
    match source:
        case rq.Superposition():
            return reduce(_product, map(kernel, source.sources))
        case rq.Poisson():
            return kernel(rq.SwitchedPoisson([source.rate], [[1]]))
        case rq.SwitchedPoisson():
            return source.transition * poisson.pmf(np.arange(TOP)[:, None, None], source.rates)
        case rq.MMPP():
            rates, phases = np.diag(source.rates), len(source.rates)
            counting = np.kron(np.eye(TOP), source.generator - rates)
            counting += np.kron(np.eye(TOP, k=1), rates)
            return np.maximum(expm(counting)[:phases], 0).reshape(phases, TOP, -1).swapaxes(0, 1)
        case rq.OnOff():
            moves, sends = [[1 - source.p01, source.p01], [source.p10, 1 - source.p10]], [0, 1]
        case _:
            moves = [[source.p, 1 - source.p], [1 - source.q, source.q]]
            sends = [source.alpha, getattr(source, "beta", 0)]
    return np.array([np.multiply(moves, np.subtract(1, sends)), np.multiply(moves, sends)])


def finite_buffer(mux, buffer):
    """The stationary law of the queue, and the loss."""
    counts = kernel(mux.source)
    phases = counts.shape[1]
    chain = np.zeros((buffer + 1, phases, buffer + 1, phases))
    lost = np.zeros((buffer + 1, phases))
    for queue, cells in np.ndindex(buffer + 1, len(counts)):
        wanting = max(queue + cells - mux.capacity, 0)
        chain[queue, :, min(wanting, buffer)] += counts[cells]
        lost[queue] += max(wanting - buffer, 0) * counts[cells].sum(axis=1)
    law = steady(chain.reshape(lost.size, -1)).reshape(lost.shape)
    offered = law.sum(axis=0) @ (np.arange(len(counts)) @ counts.sum(axis=2))
    return law.sum(axis=1), (law * lost).sum() / offered


def cell_overflow(source, service, level):
    """Follow the departure times of the cells held, slot by slot. `service` is a Fraction."""
    counts = kernel(source)
    waiting = steady(counts.sum(axis=0)) @ np.linalg.inv(np.eye(counts.shape[1]) - counts[0])
    live, found, opening = {(): waiting}, 0.0, True
    while opening or sum(mass.sum() for mass in live.values()) > 1e-12 * found + 1e-300:
        following = {}
        for leaving, mass in live.items():
            for cells in range(opening, len(counts)):
                last = leaving[-1] if leaving else 0
                held = leaving + tuple(last + service * (k + 1) for k in range(cells))
                if len(held) >= level:
                    found += (mass @ counts[cells]).sum()
                elif later := tuple(time - 1 for time in held if time >= 1):
                    following[later] = following.get(later, 0) + mass @ counts[cells]
        live, opening = following, False
    return found


def md1_log10_tail(load, level):
    """The classical alternating series, with digits to spare."""
    with mpmath.workdps(500):
        load, x = mpmath.mpf(load), level + 1
        terms = (
            ((s - x) * load) ** s / mpmath.factorial(s) * mpmath.exp((x - s) * load)
            for s in range(x + 1)
        )
        return float(mpmath.log10(1 - (1 - load) * sum(terms)))
