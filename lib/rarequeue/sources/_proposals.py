"""The laws under which slotted traffic is simulated.

The optimal twist draws the middle of a long climb as it really happens. But some traffic makes a
short climb, or ends a long one, in a way that the twist hardly ever draws, and a sample that lacks
those paths looks precise and is wrong. Each such way gets laws of its own, mixed in with the
optimal one.
"""

from collections.abc import Iterator

import numpy as np

from rarequeue.engine import Floats, log, log_sum
from rarequeue.engine.streams import Law, Part, Tables, Weights, streams
from rarequeue.engine.twist import crossing, second_moment_growth
from rarequeue.sources._traffic import Traffic, top_count

_UNTWISTED_STARTS = 0.1
_MOST_EXTRA = 32
# A path this many times heavier than the usual one may be too seldom seen.
_HEAVY = 20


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


def _other_strides(traffic: Traffic, may_sink: bool) -> Iterator[Law]:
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
            if (drift(theta) <= 0 and not may_sink) or (direction > 0 and spread < 1):
                break
            yield _twist(traffic, max(theta, 0))
            if theta <= 0 or drift(theta) > 1.45 * leap:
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
        heavy = sum(extra[i] for extra, i in zip(surprise, phases, strict=True)) > np.log(_HEAVY)
        if heavy and (law := _freeze(traffic, phases)):
            yield law


def _ending_bursts(traffic: Traffic, best: Law, level: float) -> Iterator[Law]:
    """A law for a burst that ends just short of the level, and leaves the rest to chance.

    The optimal twist all but forbids a rare burst to end. This law lets about one end on each path.
    """
    allowed = 2 / (best.theta * level + 6)
    parts, boosts = [], []
    for (chain, _), part in zip(traffic.members, best.parts, strict=True):
        true, moves = chain.kernel(top_count([(chain, 1)])).sum(axis=0), part.kernel.sum(axis=0)
        starved = (true > _HEAVY * moves) & (moves > 0)
        factor = np.where(starved, np.maximum(allowed * true / np.maximum(moves, 1e-300), 1), 1)
        factor /= (moves * factor).sum(axis=1, keepdims=True)
        parts.append(part._replace(kernel=part.kernel * factor))
        boosts.append(np.log(factor))
    if max(boost.max() for boost in boosts) > np.log(2):
        yield best._replace(parts=parts, boosts=boosts)


def plain(traffic: Traffic) -> tuple[Tables, Weights]:
    return streams([_twist(traffic, 0)], [copies for _, copies in traffic.members])


def twisted(
    traffic: Traffic, scale: float, level: float, may_sink: bool = False
) -> tuple[Tables, Weights]:
    """Laws for climbs of up to `level` cells. Paths that end when they sink allow weaker twists."""
    best = _twist(traffic, scale * traffic.theta)
    groups = [([best], 1.0)]
    if scale == 1 and traffic.theta:
        groups.append(([*_other_strides(traffic, may_sink), *_quiet_phases(traffic, best)], 1.0))
        # This law serves the usual paths nearly as well as the optimal one, so it can have most.
        groups.append(([*_ending_bursts(traffic, best, level)], 5.0))
    whole = sum(share for group, share in groups if group)
    laws = [_twist(traffic, 0)]
    for group, share in groups:
        laws += [law._replace(share=share / whole / len(group)) for law in group]
    return streams(laws, [copies for _, copies in traffic.members])


def log_inflation(traffic: Traffic, scale: float, cells: float) -> float:
    """What a twist other than the optimal one adds to the log second moment at a level."""
    if scale == 1 or not traffic.theta:
        return 0.0
    return (cells + 1) * second_moment_growth(traffic.kappa, traffic.theta, scale * traffic.theta)
