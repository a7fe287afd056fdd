"""The exponential twist: a Perron root and vector for each theta, and the theta that matters."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from rarequeue.engine import Floats, compiled
from rarequeue.engine.chains import eliminate

_EPSILON = float(np.finfo(float).eps)


@compiled
def perron(moves: Floats, gain: Floats, law: Floats) -> tuple[float, Floats]:
    """The logarithms of the Perron root and right vector h of `moves * exp(gain)`.

    `moves` is an irreducible transition matrix with the stationary law `law`, and law @ h = 1.
    This is Noda's inverse iteration. A library eigensolver is accurate relative to the largest
    entry of h, but the twist divides by the smallest.
    """
    size = len(law)
    log_h, log_root, polished = np.zeros(size), 0.0, 0
    log_moves = np.log(moves)
    while polished < 3:
        lift = gain + (log_h.reshape(1, size) - log_h.reshape(size, 1))
        largest = (log_moves + lift).max()
        log_root = largest + np.log(np.exp(log_moves + lift - largest).sum(axis=1).max())
        balanced = np.exp(log_moves + lift - log_root)
        leak, noise = np.zeros(size), np.zeros(size)
        for i in range(size):
            for j in range(size):
                if moves[i, j] > 0:
                    change = moves[i, j] * np.expm1(lift[i, j] - log_root)
                    digits = abs(gain[i, j]) + abs(log_root)
                    digits += (i != j) * (1 + abs(log_h[i]) + abs(log_h[j]))
                    leak[i] -= change
                    noise[i] += abs(change) + balanced[i, j] * digits
        log_root += np.log1p(-leak.min())
        noise += noise[leak.argmin()]
        leak -= leak.min()
        if (leak <= 1e-11 * noise).all():
            polished += 1
        correction = eliminate(balanced, leak + 1e-200, np.ones((size, 1)))[:, 0]
        log_h += np.log(correction / correction.max())
        log_h -= log_h.max()
    log_h -= np.log((law * np.exp(log_h)).sum())
    if np.abs(gain).max() < 30 and abs(log_root) < 0.5:
        # Summing the eigenvector equation against `law` keeps the digits of a root near 1.
        flow = law.reshape(size, 1) * moves * np.expm1(gain)
        log_root = np.log1p((flow * np.exp(log_h).reshape(1, size)).sum())
    return log_root, log_h


def crossing(rising: Callable[[float], float], guess: float = 1.0) -> float:
    """The positive root of a function that is negative before it and positive after it."""
    low = high = guess
    while rising(high) <= 0:
        # Generating functions grow like exp(exp(theta)), so stride with care at first.
        low, high = high, high + max(min(high, guess), high / 8)
    while rising(low) > 0:
        low, high = low / 8, low
    return float(brentq(rising, low, high, xtol=1e-300, rtol=4 * _EPSILON, maxiter=500))


def second_moment_growth(kappa: Callable[[float], float], best: float, used: float) -> float:
    """The rate, per unit of level, at which the twist `used` inflates E[weight^2] / E[weight]^2.

    `kappa` is the step's log-MGF and `best` its positive root. A squared weight earns
    exp(kappa(used)) per step, so its mean decays at the rate used + eta, where eta is the larger
    root of kappa(eta) = -kappa(used). With no such root the variance is infinite.
    """
    earned = kappa(used)
    bottom = minimize_scalar(kappa, bounds=(0, best), options={"xatol": 1e-6 * best})
    if bottom.fun + earned >= 0:
        return np.inf
    eta = bottom.x + crossing(lambda t: min(kappa(bottom.x + t) + earned, 1.0), best / 2)
    return float(2 * best - used - eta)
