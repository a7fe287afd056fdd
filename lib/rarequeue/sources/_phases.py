"""The mathematics of one source: a phase chain, and the counts that its phases emit.

The public sources are thin names for these three kinds. Here no phase is transient.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, log_expit, xlogy

from rarequeue.engine import Floats, chains, log
from rarequeue.engine.twist import perron


def poisson_top(mean: float) -> int:
    """A count that a Poisson variable passes with a chance below 1e-20."""
    return int(mean + 10 * np.sqrt(mean) + 14) if mean else 0


def log_poisson(counts: Floats, mean: Floats | float) -> Floats:
    return np.asarray(xlogy(counts, mean) - mean - gammaln(counts + 1))


@dataclass(frozen=True, eq=False)
class Chain(ABC):
    emission: Floats  # one parameter for each phase
    moves: Floats

    @cached_property
    def law(self) -> Floats:
        return chains.stationary(self.moves)

    @property
    def rates(self) -> Floats:
        return self.emission

    @property
    def mean(self) -> float:
        return float(self.law @ self.rates)

    @property
    def most(self) -> Floats:
        """The largest count of each phase."""
        return np.where(self.rates > 0, np.inf, 0)

    @property
    def memory(self) -> float:
        """The slots over which the phase is forgotten. A cycle averages out, and does not count."""
        gaps = np.sort(-np.linalg.eigvals(self.moves - np.diag(self.moves.sum(axis=1))).real)
        return float(1 / max(gaps[1], 1e-300)) if len(gaps) > 1 else 0.0

    def reversed(self) -> Self:
        """The source whose counts are this one's, read backwards in time."""
        if len(self.moves) <= 2:
            return self
        return replace(
            self, moves=np.ascontiguousarray(self.moves.T * self.law / self.law[:, None])
        )

    @abstractmethod
    def tilt(self, theta: float) -> tuple[float, Floats]:
        """The growth rate of log E exp(theta * cells) per slot, and log h with law @ h = 1."""

    @abstractmethod
    def twisted(self, theta: float) -> Self: ...

    @abstractmethod
    def kernel(self, top: int) -> Floats:
        """D[k, i, j] = P(k cells and then phase j | phase i), for no k above `top`."""


class SlottedChain(Chain):
    """The phase moves once a slot, and then emits."""

    @abstractmethod
    def _log_mgf(self, theta: float) -> Floats: ...

    @abstractmethod
    def _twisted_emission(self, theta: float) -> Floats: ...

    def tilt(self, theta: float) -> tuple[float, Floats]:
        gain = self._log_mgf(theta)
        if len(gain) == 1:
            return float(gain[0]), np.zeros(1)
        return perron(self.moves, gain + np.zeros_like(self.moves), self.law)

    def twisted(self, theta: float) -> Self:
        if theta == 0:
            return self
        logs = log(self.moves) + self._log_mgf(theta) + self.tilt(theta)[1]
        moves = np.exp(logs - logs.max(axis=1, keepdims=True))
        return type(self)(self._twisted_emission(theta), moves / moves.sum(axis=1, keepdims=True))


class PoissonChain(SlottedChain):
    def _log_mgf(self, theta: float) -> Floats:
        return np.asarray(self.rates * np.expm1(theta))

    def _twisted_emission(self, theta: float) -> Floats:
        return np.asarray(self.rates * np.exp(theta))

    def kernel(self, top: int) -> Floats:
        counts = np.exp(log_poisson(np.arange(top + 1.0)[:, None], self.rates))
        return np.asarray(self.moves * (counts / counts.sum(axis=0))[:, None, :])


class BernoulliChain(SlottedChain):
    """At most one cell a slot. `emission` is its log-odds, which a twist merely shifts."""

    @cached_property
    def rates(self) -> Floats:
        return np.asarray(expit(self.emission))

    @property
    def most(self) -> Floats:
        return (self.emission > -np.inf).astype(float)

    def _log_mgf(self, theta: float) -> Floats:
        if abs(theta) < 2:
            return np.asarray(np.log1p(self.rates * np.expm1(theta)))
        return np.asarray(np.logaddexp(log_expit(-self.emission), log_expit(self.emission) + theta))

    def _twisted_emission(self, theta: float) -> Floats:
        return self.emission + theta

    def kernel(self, top: int) -> Floats:
        return np.array([self.moves * expit(-self.emission), self.moves * self.rates])


class ContinuousChain(Chain):
    """Poisson arrivals whose phase may change at any instant. `moves` is a generator."""

    def tilt(self, theta: float) -> tuple[float, Floats]:
        # The generator plus the diagonal `earning` has the Perron vector of I + (both) / clock.
        earning = self.rates * np.expm1(theta)
        clock = 2 * float(abs(earning).max() - self.moves.min()) or 1.0
        ticks = np.eye(len(earning)) + self.moves / clock
        gain = np.diag(np.log1p(earning / (clock * np.diag(ticks))))
        log_root, log_h = perron(ticks, gain, self.law)
        return float(clock * np.expm1(log_root)), log_h

    def twisted(self, theta: float) -> Self:
        log_h = self.tilt(theta)[1]
        moves = np.exp(log(np.maximum(self.moves, 0)) + log_h - log_h[:, None])
        return type(self)(self.rates * np.exp(theta), moves - np.diag(moves.sum(axis=1)))

    def kernel(self, top: int) -> Floats:
        return chains.evolve(self.moves, 1.0, self.rates, top)
