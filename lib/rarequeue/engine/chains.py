"""Finite Markov chains, by arithmetic that never subtracts.

Gaussian elimination finds a pivot as 1 - P[i, i], which loses every digit when P[i, i] is close
to 1. The elimination of Grassmann, Taksar and Heyman adds up the ways of leaving i instead. Only
sums, products and quotients of positive numbers remain, so the smallest result is as accurate as
the largest.
"""

from fractions import Fraction

import numpy as np

from rarequeue.engine import Flags, Floats, compiled

_TINY = 1e-300
_UNBLOCKED = 96


@compiled
def eliminate(inner: Floats, leak: Floats, right: Floats) -> Floats:
    """`solve` for small systems, in place."""
    size = len(leak)
    for k in range(size):
        pivot = max(leak[k] + inner[k, k + 1 :].sum(), _TINY)
        leak[k] /= pivot
        onward, answer = inner[k, k + 1 :], right[k]
        onward /= pivot
        answer /= pivot
        for i in range(size):
            share = inner[i, k]
            if i == k or share == 0:
                continue
            leak[i] += share * leak[k]
            row = inner[i, k + 1 :]
            for j in range(len(row)):
                row[j] += share * onward[j]
            row = right[i]
            for j in range(len(row)):
                row[j] += share * answer[j]
    return right


def solve(inner: Floats, leak: Floats, right: Floats) -> Floats:
    """(I - inner)^-1 right, where `leak` is what each row of `inner` lacks of 1.

    The diagonal of `inner` is never read, so rates serve as well as probabilities.
    """
    if len(leak) <= _UNBLOCKED:
        return eliminate(inner.copy(), leak.copy(), right.copy())
    half = len(leak) // 2
    rest = len(leak) - half
    across = inner[:half, half:]
    first = solve(
        inner[:half, :half],
        leak[:half] + across.sum(axis=1),
        np.column_stack([across, leak[:half], right[:half]]),
    )
    via = inner[half:, :half] @ first
    second = solve(
        inner[half:, half:] + via[:, :rest],
        leak[half:] + via[:, rest],
        right[half:] + via[:, rest + 1 :],
    )
    return np.vstack([first[:, rest + 1 :] + first[:, :rest] @ second, second])


def recurrent(moves: Floats) -> Flags:
    """The states that every state can reach: none, unless the stationary law is unique."""
    reach = (moves > 0) | np.eye(len(moves), dtype=bool)
    for _ in range(len(moves).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return np.asarray(reach.all(axis=0))


@compiled
def _balance(moves: Floats) -> Floats:
    size = len(moves)
    leaving = np.empty(size)
    for k in range(size - 1, 0, -1):
        leaving[k] = max(moves[k, :k].sum(), _TINY)
        for i in range(k):
            for j in range(k):
                moves[i, j] += moves[i, k] * (moves[k, j] / leaving[k])
    law = np.zeros(size)
    law[0] = 1
    for k in range(1, size):
        law[k] = (law[:k] * moves[:k, k]).sum() / leaving[k]
        law /= law.sum()
    return law


def stationary(moves: Floats) -> Floats:
    """The stationary law of a transition matrix or a generator; zeros if it is not unique."""
    law = np.zeros(len(moves))
    if (kept := recurrent(moves)).any():
        law[kept] = _balance(np.ascontiguousarray(moves[np.ix_(kept, kept)]))
    return law


def evolve(generator: Floats, time: float, marked: Floats | None = None, top: int = 0) -> Floats:
    """D[k, i, j] = P(k marks by `time` and then in j | now in i), for k up to `top`.

    Marks fall at the rate `marked[i]` while the chain is in i. Without them D[0] is the matrix
    exponential. The series is that of a shifted matrix with no negative entry, summed for a short
    time and then squared.
    """
    size = len(generator)
    marks = np.zeros(size) if marked is None else marked
    speed = float((marks - np.diag(generator)).max())
    squarings = max(0, int(np.ceil(np.log2(max(speed * time, 1) * (1 + (top + size) / 16)))))
    moment = time / 2**squarings
    unmarked = moment * (generator + np.diag(speed - marks))
    term = np.zeros((top + 1, size, size))
    term[0] = np.eye(size)
    total = term.copy()
    for order in range(1, 64):
        previous, term = term, term @ unmarked / order
        term[1:] += previous[:-1] * (moment * marks / order)
        total += term
    total /= total.sum(axis=(0, 2), keepdims=True)
    for _ in range(squarings):
        total = np.array([(total[: k + 1] @ total[k::-1]).sum(axis=0) for k in range(top + 1)])
        total /= total.sum(axis=(0, 2), keepdims=True)
    return total


def heaviest_cycle(weights: Floats) -> Fraction:
    """The greatest mean weight of a cycle, by Karp's formula; -inf marks a missing edge."""
    size = len(weights)
    best = np.zeros((size + 1, size))
    for length in range(size):
        best[length + 1] = (best[length][:, None] + weights).max(axis=0)
    means = (best[size] - best[:size]) / np.arange(size, 0, -1)[:, None]
    return Fraction(float(means.min(axis=0).max())).limit_denominator(size)
