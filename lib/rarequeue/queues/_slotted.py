"""What the two queues that are fed by slotted sources share."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rarequeue._value import Value
from rarequeue.engine import Floats, Ints, exact
from rarequeue.engine.walk import Walk
from rarequeue.sources import Source
from rarequeue.sources._traffic import Traffic


class SlottedQueue(Value, ABC):
    source: Source

    @cached_property
    @abstractmethod
    def _traffic(self) -> Traffic: ...

    @property
    def load(self) -> float:
        """The cells offered per slot, over the cells that a slot can serve."""
        return self._traffic.load

    @property
    def decay_rate(self) -> float:
        r"""The limiting slope :math:`\theta^*` of :math:`-\ln P` per cell.

        At :math:`\theta^*` the source's effective bandwidth equals the service rate. It is 0 under
        overload, and infinite if the queue can never grow beyond some length.
        """
        return self._traffic.decay_rate


def log_passage(
    walk: Walk, start: Floats, levels: Ints, payoff: Floats, theta: float, positive: bool = True
) -> Floats:
    """The log probability of reaching each level, from the walk under the twist `theta`."""
    logs = exact.passage(walk, start, levels, payoff)[:, 0]
    return np.asarray((exact.require_range(logs) if theta and positive else logs) - theta * levels)


def log_asymptote(walk: Walk, start: Floats, levels: Ints, payoff: Floats, theta: float) -> Floats:
    """Likewise, with the constant that the highest levels have."""
    constant = exact.require_range(exact.passage(walk, start, np.array([exact.FAR]), payoff))
    return np.asarray(constant[0, 0] - theta * levels)
