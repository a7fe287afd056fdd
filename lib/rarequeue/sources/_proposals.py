"""The laws under which slotted traffic is simulated.

The optimal twist is optimal for high levels. At low ones, two kinds of traffic overflow in a way
that it hardly ever draws, and a sample that lacks those paths looks precise and is wrong. Each
kind gets further laws, mixed in with the optimal one.
"""

from collections.abc import Iterator

import numpy as np

from rarequeue.engine import Floats, log, log_sum
from rarequeue.engine.streams import Law, Part, Tables, Weights, streams
from rarequeue.engine.twist import crossing, second_moment_growth
from rarequeue.sources._traffic import Traffic, top_count

_UNTWISTED_STARTS = 0.1
_MOST_EXTRA = 12


def _twist(traffic: Traffic, theta: float) -> Law:
    parts = []
    for chain, _ in traffic.members:
        twisted = chain.twisted(theta)
        growth, log_h = chain.tilt(theta) if theta else (0.0, np.zeros(len(chain.law)))
        start = chain.law * np.exp(log_h)
        # A phase that h all but rules out must still be tried now and then.
        start += (chain.law - start) * _UNTWISTED_STARTS / traffic.sources
        kernel = twisted.kernel(top_count([(twisted, 1)]))
        parts.append(Part(kernel, start, log_h, np.full(len(start), growth)))
    return Law(theta, 1.0, False, parts)


def _other_strides(traffic: Traffic) -> Iterator[Law]:
    """Twists with other drifts, for a walk that the optimal one sends up in long, even leaps."""

    def drift(theta: float) -> float:
        return traffic.twisted(theta).mean - float(traffic.rate)

    best = traffic.theta
    leap = drift(best)
    if leap < 1 or leap**2 < 6 * traffic.variance(best):
        return
    for direction in (-1, 1):
        theta = best
        for _ in range(_MOST_EXTRA):
            spread = np.sqrt(traffic.variance(theta))
            theta += direction * min(2 / spread, best / 4)
            if drift(theta) <= 0 or (direction > 0 and spread < 1):
                break
            yield _twist(traffic, theta)
            if drift(theta) > 1.45 * leap:
                break


def _freeze(traffic: Traffic, phases: list[int]) -> Law | None:
    """The twist of the walk that keeps each source in the given phase, if that walk can climb."""
    members, rate = traffic.members, float(traffic.rate)
    kernels = [chain.kernel(top_count([(chain, 1)], 4 * rate + 4)) for chain, _ in members]
    stays = [log(np.diagonal(kernel, axis1=1, axis2=2)) for kernel in kernels]
    held = [(stay[:, i], n) for stay, i, (_, n) in zip(stays, phases, members, strict=True)]
    possible = [(np.flatnonzero(stay > -np.inf), n) for stay, n in held]
    if not all(len(k) for k, _ in possible) or sum(n * k[-1] for k, n in possible) <= rate:
        return None

    def tilted(stay: Floats, theta: float) -> Floats:
        return np.asarray((stay.T + theta * np.arange(len(stay))).T)

    def kappa(theta: float) -> float:
        return sum(n * float(log_sum(tilted(stay, theta))) for stay, n in held) - theta * rate

    best = traffic.theta
    theta = best + crossing(lambda extra: kappa(best + extra)) if kappa(best) < 0 else best
    parts = []
    for stay, phase in zip(stays, phases, strict=True):
        # A phase that cannot be kept is given an empty slot, and is never drawn from.
        stay[0, (stay == -np.inf).all(axis=0)] = 0
        growth, same = log_sum(tilted(stay, theta), axis=0), np.eye(stay.shape[1])
        kernel = np.exp(tilted(stay, theta) - growth)[:, :, None] * same
        parts.append(Part(kernel, same[phase], np.zeros(len(same)), growth))
    return Law(theta, 1.0, True, parts)


def _quiet_phases(traffic: Traffic, best: Law) -> Iterator[Law]:
    """Laws for overflow without a burst, when the optimal twist always starts a burst at once."""
    members = traffic.members
    usual = [int(chain.law.argmax()) for chain, _ in members]
    candidates = [usual]
    for index, (chain, copies) in enumerate(members):
        if copies == 1 and len(members) <= 2:
            others = set(range(len(chain.law))) - {usual[index]}
            candidates += [[*usual[:index], i, *usual[index + 1 :]] for i in sorted(others)]
    # How much heavier a path is if it ends in a phase, than one that ends as most do.
    surprise = [
        copies * (chain.twisted(best.theta).law @ part.log_h - part.log_h)
        for (chain, copies), part in zip(members, best.parts, strict=True)
    ]
    for phases in candidates[:_MOST_EXTRA]:
        heavy = sum(extra[i] for extra, i in zip(surprise, phases, strict=True)) > np.log(20)
        if heavy and (law := _freeze(traffic, phases)):
            yield law


def plain(traffic: Traffic) -> tuple[Tables, Weights]:
    return streams([_twist(traffic, 0)], [copies for _, copies in traffic.members])


def twisted(traffic: Traffic, scale: float) -> tuple[Tables, Weights]:
    best = _twist(traffic, scale * traffic.theta)
    extra = []
    if scale == 1 and traffic.theta:
        extra = [*_other_strides(traffic), *_quiet_phases(traffic, best)]
    laws = [_twist(traffic, 0), best._replace(share=0.5 if extra else 1.0)]
    laws += [law._replace(share=0.5 / len(extra)) for law in extra]
    return streams(laws, [copies for _, copies in traffic.members])


def log_inflation(traffic: Traffic, scale: float, cells: float) -> float:
    """What a twist other than the optimal one adds to the log second moment at a level."""
    if scale == 1 or not traffic.theta:
        return 0.0
    return (cells + 1) * second_moment_growth(traffic.kappa, traffic.theta, scale * traffic.theta)
