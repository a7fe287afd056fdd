"""The slotted multiplexer: cells from any source share a link of whole capacity."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarequeue import _checks
from rarequeue.engine import Floats, Ints, exact, paths, runs
from rarequeue.engine.replicate import Job, batches, replicate
from rarequeue.engine.tally import Estimate
from rarequeue.methods import EXACT, Asymptotic, Crude, Exact, Hybrid, Importance, Method
from rarequeue.probability import Probability
from rarequeue.queues._hybrid import hybrid_loss
from rarequeue.queues._query import Solver, answer, certain, require_stable, require_twist
from rarequeue.queues._slotted import SlottedQueue, log_asymptote, log_passage
from rarequeue.sources import Source, _proposals
from rarequeue.sources._base import require_source
from rarequeue.sources._traffic import NO_RETURN, Traffic

_AT_ONCE = 2000


class Multiplexer(SlottedQueue):
    r"""A queue that takes A cells from `source` in each slot, and sends `capacity` = C of them.

    .. math:: Q' = \max(Q + A - C,\ 0)

    >>> import rarequeue as rq
    >>> mux = rq.Multiplexer(3 * rq.OnOff(p01=0.1, p10=0.3), capacity=1)
    >>> mux.loss(200)
    Probability(5.93e-18, Exact)
    >>> mux.buffer_for(1e-9)
    100
    """

    capacity: int

    def __init__(self, source: Source, capacity: int = 1) -> None:
        capacity = _checks.whole("capacity", capacity, 1)
        self._set(source=require_source("source", source), capacity=capacity)

    @cached_property
    def _traffic(self) -> Traffic:
        # The queue now is decided by the walk that looks back in time from now.
        return self._forward.reversed()

    @cached_property
    def _forward(self) -> Traffic:
        return self.source._traffic(Fraction(self.capacity))

    def twisted(self) -> "Multiplexer":
        """The multiplexer under the optimal change of measure: how it behaves on its way up."""
        return Multiplexer(self.source.twist(require_twist(self.decay_rate)), self.capacity)

    def tail(self, at: ArrayLike, method: Method = EXACT) -> Probability:
        r"""The stationary probability P(Q > `at`), with an endless buffer.

        It is the chance that the sum of A - C, taken backwards in time, ever exceeds the level.

        >>> import rarequeue as rq
        >>> rq.Multiplexer(rq.Poisson(0.7)).tail([0, 39])
        Probability([0.396, 1.47e-12], Exact)
        """
        at = _checks.numbers("at", at, -(2**53), 2**53)
        require_stable(self.load, "tail", "loss")
        solvers: dict[type, Solver] = {
            Exact: partial(self._solve_tail, log_passage),
            Asymptotic: partial(self._solve_tail, log_asymptote),
            Crude: self._crude_tail,
            Importance: self._importance_tail,
        }
        known = certain(zero=at >= self._traffic.ceiling, one=at < 0)
        return answer(np.floor(at), method, solvers, ("level ℓ", "P(Q > ℓ)"), known, shown=at)

    def loss(self, at: ArrayLike, method: Method = EXACT) -> Probability:
        r"""The long-run share of cells lost when the buffer holds `at` = K cells.

        .. math:: Q' = \min(\max(Q + A - C,\ 0),\ K)

        >>> import rarequeue as rq
        >>> rq.Multiplexer(rq.Poisson(2.0)).loss(50)
        Probability(0.5, Exact)
        """
        at = _checks.wholes("the buffer at", at)
        solvers: dict[type, Solver] = {
            Exact: partial(self._solve_loss, log_passage),
            Asymptotic: partial(self._solve_loss, log_asymptote),
            Crude: self._crude_loss,
            Importance: self._importance_loss,
            Hybrid: partial(hybrid_loss, self.source, self._forward),
        }
        known = certain(zero=at >= self._traffic.ceiling)
        return answer(at, method, solvers, ("buffer K", "cell loss"), known)

    def buffer_for(self, at: ArrayLike, method: Method = EXACT) -> Any:
        """The least buffer whose :meth:`loss` is at most `at`: an int, or an array of them.

        A simulating method judges each buffer by its estimate, and so may be a little off.

        >>> import rarequeue as rq
        >>> rq.Multiplexer(rq.Poisson(0.7)).buffer_for([1e-6, 1e-12]).tolist()
        [18, 39]
        """
        targets = _checks.numbers("the target at", at, 0, 1)
        floor = max(1 - 1 / self.load, 0) if self.load else 0
        if self.decay_rate < np.inf and (targets <= floor).any():
            raise ValueError(
                f"no buffer meets the target {targets.min():g}: at load {self.load:.6g} the loss "
                f"stays above {floor:.6g}. Raise the target or the capacity"
            )
        buffers = [self._least_buffer(target, method) for target in targets.flat]
        return np.reshape(buffers, targets.shape).astype(int) if targets.ndim else buffers[0]

    def _least_buffer(self, target: float, method: Method) -> int:
        if target == 0:
            return int(self._traffic.ceiling)
        theta = self._traffic.theta
        # Each round asks many buffers at once, since one pass answers them all.
        low, high = -1, int(-np.log(target) / (2 * theta) + 2 if theta else 16)
        while True:
            count = high - low if high - low <= _AT_ONCE else 8
            buffers = low + (high - low) * np.arange(1, count + 1) // count
            logs = self.loss(buffers, method).log10
            if np.isnan(logs).any():
                raise ValueError("the simulation gave no estimate in time: raise max_seconds")
            if not (met := logs <= np.log10(target)).any():
                low, high = high, 2 * high
                continue
            first = int(met.argmax())
            low, high = int(buffers[first - 1]) if first else low, int(buffers[first])
            if high == low + 1:
                return high

    def _solve_tail(self, solve: Callable[..., Floats], levels: Ints, _: Method) -> Floats:
        traffic = self._traffic
        walk, joint, payoff = traffic.walk(traffic.ceiling)
        if not traffic.theta:
            solve = log_passage
        return solve(exact.ladder(walk), joint.start[None], levels + 1, payoff, traffic.theta)

    def _solve_loss(self, solve: Callable[..., Floats], buffers: Ints, _: Method) -> Floats:
        traffic = self._traffic
        if traffic.ceiling < np.inf:
            solve = log_passage
        walk, joint, payoff = traffic.walk(buffers[-1] + 1 if solve is log_passage else exact.FAR)
        # The slot's j-th excess cell is lost if the walk back from it, less j, reaches K before
        # it turns negative. So a first step of T starts a walk from each of 0, ..., T - 1.
        start = joint.start @ walk.steps[walk.down + 1 :]
        for height in reversed(range(len(start))):
            start[height] = np.exp(-traffic.theta) * start[height : height + 2].sum(axis=0)
        return solve(walk, start, buffers, payoff, traffic.theta) - float(np.log(traffic.mean))

    def _long_run(
        self, job: Callable[..., Job], at: Ints, memory: float, method: Crude
    ) -> Estimate:
        warm_up, length = batches(memory, method)
        arguments = (_proposals.plain(self._forward)[0], at, self.capacity, warm_up, length)
        draws = self._forward.sources
        return replicate(job(arguments, len(at), draws_per_step=draws, batch=length), method)

    def _crude_tail(self, levels: Ints, method: Crude) -> Estimate:
        return self._long_run(partial(Job, runs.tail_run), levels, self._forward.memory(), method)

    def _crude_loss(self, buffers: Ints, method: Crude) -> Estimate:
        job = partial(Job, runs.loss_run, ratios=np.ones(1))
        return self._long_run(job, buffers, self._forward.memory(buffers[-1]), method)

    def _paths(
        self, kernel: Callable[..., int], at: Ints, last: float, how: Importance
    ) -> Estimate:
        traffic = self._traffic
        tables, weights = _proposals.twisted(traffic, how.scale, at[-1])
        job = Job(
            kernel,
            (tables, weights, at, self.capacity, last),
            len(at),
            draws_per_step=traffic.sources,
            wary=bool(weights.boosted.any()),
            log_inflation=_proposals.log_inflation(traffic, how.scale, at[-1]),
        )
        return replicate(job, how)

    def _importance_tail(self, levels: Ints, method: Importance) -> Estimate:
        traffic = self._traffic
        # A weak twist, or none, lets paths sink for ever. Give up on those that cannot matter.
        depth = min(2 * NO_RETURN / traffic.theta, 2**60) if traffic.theta else traffic.ceiling
        if method.scale == 1 and traffic.theta:
            depth = 2**60
        return self._paths(paths.tail_paths, levels, -int(depth) - 1, method)

    def _importance_loss(self, buffers: Ints, method: Importance) -> Estimate:
        return self._paths(paths.loss_paths, buffers, float(np.log(self._traffic.mean)), method)
