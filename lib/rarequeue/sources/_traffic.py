"""Independent sources seen together by a server that removes `rate` cells a slot."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from math import comb, fsum, prod

import numpy as np

from rarequeue.engine import Floats, chains, exact
from rarequeue.engine.twist import crossing
from rarequeue.engine.walk import Walk
from rarequeue.sources._lumping import Joint, lump, pair
from rarequeue.sources._phases import Chain, poisson_top

# Ten sources of rate 0.1 must not count as stable because their sum rounds down.
CRITICAL = 1 - 1e-12
# A walk this many multiples of 1 / theta below a level has no chance worth counting of a return.
NO_RETURN = 45
_LONGEST_EXCURSION = 2000


def top_count(members: list[tuple[Chain, int]], margin: float = 0) -> int:
    """The most cells in a slot that are worth keeping."""
    bounded = sum(n * int(c.most.max()) for c, n in members if c.most.max() < np.inf)
    mean = sum(n * c.rates.max() for c, n in members if c.most.max() == np.inf)
    return bounded + poisson_top(mean + margin if mean else 0)


@dataclass(frozen=True)
class Traffic:
    members: list[tuple[Chain, int]]  # each distinct source, and its copies
    rate: Fraction

    @cached_property
    def mean(self) -> float:
        return fsum(copies * chain.mean for chain, copies in self.members)

    @property
    def load(self) -> float:
        return self.mean * self.rate.denominator / self.rate.numerator

    @property
    def sources(self) -> int:
        return sum(copies for _, copies in self.members)

    @property
    def phases(self) -> int:
        """The joint phases that are left when like sources are lumped."""
        return prod(comb(n + len(chain.moves) - 1, n) for chain, n in self.members)

    def kappa(self, theta: float) -> float:
        """The log-MGF per slot of the cells that arrive less the cells served."""
        growth = fsum(copies * chain.tilt(theta)[0] for chain, copies in self.members)
        return growth - theta * float(self.rate)

    def reversed(self) -> "Traffic":
        return Traffic([(chain.reversed(), copies) for chain, copies in self.members], self.rate)

    def twisted(self, theta: float) -> "Traffic":
        return Traffic([(chain.twisted(theta), n) for chain, n in self.members], self.rate)

    @cached_property
    def ceiling(self) -> float:
        """The most by which arrivals can ever run ahead of the server: inf for most traffic."""
        if any(np.isinf(chain.most).any() for chain, _ in self.members):
            return np.inf
        if sum(n * chain.most.max() for chain, n in self.members) <= self.rate:
            return 0.0
        edges = [(np.where(c.moves > 0, c.most, -np.inf), n) for c, n in self.members]
        if sum(n * chains.heaviest_cycle(weights) for weights, n in edges) > self.rate:
            return np.inf
        cells = np.zeros(_LONGEST_EXCURSION, dtype=object)
        for weights, copies in edges:
            best = np.zeros(len(weights))
            for slots in range(1, _LONGEST_EXCURSION):
                best = (best[:, None] + weights).max(axis=0)
                cells[slots] += copies * int(best.max())
        return float(max(count - slots * self.rate for slots, count in enumerate(cells)))

    @cached_property
    def decay_rate(self) -> float:
        """The positive root of `kappa`; 0 under overload, and inf if the queue is bounded."""
        if self.ceiling < np.inf:
            return np.inf
        return 0.0 if self.load >= CRITICAL else crossing(lambda t: self.kappa(t) / t)

    @property
    def theta(self) -> float:
        """The twist to work under: none, where no overflow is exponentially rare."""
        return self.decay_rate if self.decay_rate < np.inf else 0.0

    def variance(self, theta: float = 0.0) -> float:
        """The long-run variance of the cells per slot, under a twist."""
        twisted = self.twisted(theta)
        nudge = 1e-3 / (1 + max(chain.memory * chain.rates.max() for chain, _ in twisted.members))
        return max((twisted.kappa(nudge) + twisted.kappa(-nudge)) / nudge**2, 1e-12)

    def memory(self, buffer: float = np.inf) -> float:
        """Roughly the slots in which the queue forgets its past, as a Brownian queue would."""
        phases = max(chain.memory for chain, _ in self.members)
        variance, drift = self.variance(), self.mean - float(self.rate)
        speed = max(abs(drift), 1e-12)
        free = 2 * variance / speed**2 + (buffer / speed if drift > 0 else 0)
        return 1 + phases + min(free, (min(buffer, self.ceiling) + 1) ** 2 / variance)

    def joint(self, theta: float, depth: float) -> Joint:
        """The lumped, twisted kernel, if `depth` levels of its walk are within the exact solver."""
        twisted = self.twisted(theta)
        # One long step beats two short ones only up to about 1.5 times the twisted drift.
        top = top_count(twisted.members, max(twisted.mean - float(self.rate), 0))
        down, cell = self.rate.numerator, self.rate.denominator
        if theta:
            depth = min(depth, NO_RETURN * cell / theta + down)
        exact.require_size(self.phases, down, top * cell - down, depth)
        parts = []
        for (chain, copies), (sampled, _) in zip(self.members, twisted.members, strict=True):
            log_h = chain.tilt(theta)[1]
            one = Joint(sampled.kernel(top), np.exp(np.log(chain.law) + log_h), log_h)
            parts.append(lump(one, copies, top))
        return reduce(lambda first, second: pair(first, second, top), parts)

    def walk(self, depth: float) -> tuple[Walk, Joint, Floats]:
        """The twisted walk of the work, its phases, and the payoff that undoes the twist.

        Work is counted in units so small that a cell and a slot are both whole numbers of them.
        """
        exact.require_size(self.phases, 0, 1, 1)  # before the twist, which is slow at such a size
        joint, cell = self.joint(self.theta, depth), self.rate.denominator
        steps = np.zeros(((len(joint.kernel) - 1) * cell + 1, *joint.kernel.shape[1:]))
        steps[::cell] = joint.kernel
        walk = Walk.of(steps, self.rate.numerator)
        logs = -self.theta / cell * np.arange(walk.up)[:, None] - joint.log_h
        return walk, joint, np.exp(np.minimum(logs, 700))[:, :, None]
