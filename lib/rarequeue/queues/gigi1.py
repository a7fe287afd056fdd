"""One server, with independent gaps between arrivals and independent service times."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarequeue import _checks
from rarequeue._scipy_laws import as_distribution
from rarequeue._value import Value
from rarequeue.distributions import Distribution
from rarequeue.engine import Floats, Ints, customers, exact, log_sum
from rarequeue.engine.replicate import Job, batches, replicate
from rarequeue.engine.tally import Estimate
from rarequeue.methods import EXACT, Asymptotic, Crude, Exact, Importance, Method
from rarequeue.probability import Probability
from rarequeue.queues import _phase_type
from rarequeue.queues._query import Solver, answer, certain, require_stable, require_twist
from rarequeue.queues._renewal import Renewal
from rarequeue.queues._slotted import log_asymptote, log_passage
from rarequeue.queues.multiplexer import Multiplexer
from rarequeue.sources import Poisson
from rarequeue.sources._phases import log_poisson, poisson_top
from rarequeue.sources._traffic import NO_RETURN


class GIGI1(Value):
    r"""The GI/GI/1 queue, from the laws of its gaps and of its service times.

    The twist is the positive root of :math:`M_a(-\theta)\,M_b(\theta) = 1`. ``Importance`` and
    ``Crude`` serve every pair of laws. ``Exact`` and ``Asymptotic`` serve M/D/1, and all pairs of
    exponential, Erlang and hyperexponential laws. Frozen ``scipy.stats`` laws are accepted too.

    >>> import rarequeue as rq
    >>> queue = rq.GIGI1(rq.Exponential(0.5), rq.Exponential(1.0))
    >>> queue.overflow(40)
    Probability(9.09e-13, Exact)
    >>> round(queue.twisted().load, 6)
    2.0
    """

    interarrival: Distribution
    service: Distribution

    def __init__(self, interarrival: Distribution | Any, service: Distribution | Any) -> None:
        self._set(
            interarrival=as_distribution("interarrival", interarrival),
            service=as_distribution("service", service),
        )

    @cached_property
    def _renewal(self) -> Renewal:
        return Renewal(self.interarrival, self.service)

    @property
    def load(self) -> float:
        """The mean service time over the mean gap."""
        return self._renewal.load

    @property
    def decay_rate(self) -> float:
        r"""The limiting slope of :math:`-\ln P` per customer, :math:`\ln M_b(\theta^*)`.

        It is 0 under overload, and infinite if nobody ever waits.
        """
        return self._renewal.decay_rate

    @property
    def wait_decay_rate(self) -> float:
        r"""The limiting slope :math:`\theta^*` of :math:`-\ln P(\text{wait} > x)` in x."""
        return np.inf if self._renewal.bounded else self._renewal.theta

    def twisted(self) -> "GIGI1":
        """The queue under the optimal change of measure: shorter gaps, and longer services."""
        require_twist(self.decay_rate)
        twist = self._renewal.twist()
        return GIGI1(twist.gap, twist.service)

    def overflow(self, at: ArrayLike, method: Method = EXACT) -> Probability:
        """The probability that a busy period holds `at` customers at once.

        The one in service counts. One who leaves just as another arrives is counted with them.

        >>> import rarequeue as rq
        >>> rq.GIGI1(rq.Exponential(0.5), rq.Exponential(1.0)).overflow([1, 2, 3])
        Probability([1, 0.333, 0.143], Exact)
        """
        at = _checks.wholes("at", at)
        solvers = self._solvers(self._solve_overflow, self._busy_periods, self._busy_periods)
        ties = (
            self._tie > 0 and self.interarrival._support[0] - self.service._support[1] < self._tie
        )
        known = certain(zero=self._renewal.bounded & (at > 1 + ties), one=at <= 1)
        return answer(at, method, solvers, ("level ℓ", "P(overflow)"), known)

    def wait_tail(self, at: ArrayLike, method: Method = EXACT) -> Probability:
        """The stationary probability that a customer waits longer than `at` for service to start.

        >>> import rarequeue as rq
        >>> rq.GIGI1(rq.Exponential(0.9), rq.Deterministic(1.0)).wait_tail([0, 130])
        Probability([0.9, 1.88e-12], Exact)
        """
        at = _checks.numbers("at", at)
        require_stable(self.load, "wait_tail", "overflow")
        solvers = self._solvers(self._solve_wait, self._wait_run, self._wait_paths)
        known = certain(zero=self._renewal.bounded, one=at < 0)
        return answer(at, method, solvers, ("wait x", "P(wait > x)"), known, dtype=float)

    @property
    def _is_phase_type(self) -> bool:
        return all(map(_phase_type.phase_count, (self.interarrival, self.service)))

    @property
    def _tie(self) -> float:
        """Times closer than this are one instant: three gaps of 0.1 end with a service of 0.3."""
        laws = (self.interarrival, self.service)
        atoms = all(law._table[0, 1] == customers.ATOM for law in laws)
        return 1e-9 * min(law.mean for law in laws) if atoms else 0.0

    def _solvers(self, solve: Solver, crude: Solver, importance: Solver) -> dict[type, Solver]:
        shortest, longest = self.service._support
        is_md1 = _phase_type.phase_count(self.interarrival) == 1 and shortest == longest
        solvable = self._is_phase_type or is_md1
        exactly: dict[type, Solver] = {Exact: solve, Asymptotic: solve} if solvable else {}
        return exactly | {Importance: importance, Crude: crude}

    def _solve_overflow(self, levels: Ints, method: Method) -> Floats:
        asymptotic = isinstance(method, Asymptotic)
        if self._is_phase_type:
            return log_sum(_phase_type.log_overflow(self._renewal.twist(), levels, asymptotic))
        # M/D/1 seen at departures is a multiplexer's walk: the customers left waiting behind the
        # next one. Just before the departure there were two more.
        traffic = Multiplexer(Poisson(self.load))._traffic
        walk, _, payoff = traffic.walk(exact.FAR if asymptotic else levels[-1])
        payoff = np.concatenate([payoff, payoff[-1:] * np.exp(-traffic.theta)])
        solve = log_asymptote if asymptotic else log_passage
        return solve(walk, walk.steps[1:, 0], levels - 2, payoff, traffic.theta)

    def _solve_wait(self, waits: Floats, method: Method) -> Floats:
        asymptotic = isinstance(method, Asymptotic)
        if self._is_phase_type:
            return _phase_type.log_wait_tail(self._renewal.twist(), waits, asymptotic)
        load, theta, services = self.load, self.decay_rate, waits / self.service.mean
        if asymptotic:
            return np.asarray(np.log((1 - load) / (load + theta - 1)) - theta * services)
        # Work of k + f is exceeded if Q, and the arrivals in 1 - f of a service, exceed k.
        whole, fraction = np.divmod(services[:, None], 1)
        arrivals = np.arange(poisson_top(2 * (load + theta)) + 1.0)
        tails = Multiplexer(Poisson(load)).tail(whole - arrivals).log10 * np.log(10)
        return log_sum(log_poisson(arrivals, load * (1 - fraction)) + tails)

    def _strata(self, scale: float, **level: float) -> customers.Strata:
        twists = self._renewal.strata(scale)
        tables = [twist.service._table for twist in twists]
        for twist, table in zip(twists, tables, strict=True):
            slowest = twist.slowest_rate(**level) * (scale == 1)
            hastened = (table[:, 1] == customers.GAMMA) & (table[:, 3] < slowest)
            table[hastened, 4], table[hastened, 3] = table[hastened, 3], slowest
        return customers.Strata(
            np.array([twist.gap._table for twist in twists]),
            np.array([np.pad(t, ((0, len(tables[-1]) - len(t)), (0, 0)), "edge") for t in tables]),
            np.array([twist.own_from for twist in twists]),
            *np.array([(t.theta, t.log_gap_mgf, t.log_service_mgf) for t in twists]).T.copy(),
        )

    def _busy_periods(self, levels: Ints, method: Crude | Importance) -> Estimate:
        if isinstance(method, Crude):
            scale = inflation = 0.0
        else:
            scale = method.scale
            inflation = self._renewal.log_inflation(scale, customers=levels[-1] - 2)
        arguments = (self._strata(scale, customers=levels[-1]), levels, self._tie)
        job = Job(customers.busy_periods, arguments, len(levels), log_inflation=inflation)
        return replicate(job, method)

    def _wait_paths(self, waits: Floats, method: Importance) -> Estimate:
        # A weak twist lets paths sink for ever. Give up on those that cannot matter.
        hopeless = -np.inf if method.scale == 1 else -2 * NO_RETURN / self._renewal.theta
        job = Job(
            customers.wait_paths,
            (self._strata(method.scale, work=waits[-1]), waits + self._tie, hopeless),
            len(waits),
            log_inflation=self._renewal.log_inflation(method.scale, work=waits[-1]),
        )
        return replicate(job, method)

    def _wait_run(self, waits: Floats, method: Crude) -> Estimate:
        warm_up, length = batches(self._renewal.memory(), method)
        laws = (self.interarrival._table, self.service._table)
        arguments = (*laws, waits + self._tie, warm_up, length)
        return replicate(Job(customers.wait_run, arguments, len(waits), batch=length), method)
