"""Samplers of a single server whose customers come one at a time. See `replicate.Job`.

A law is a table with a row for each part of a mixture: the cumulative probability, the kind, and
three parameters. A twist by theta makes every weight exp(-theta * sum + count * log-MGF).

A twisted path is drawn from one of several strata, picked at random. It counts only if the last
part of the service law that it has used is one of that stratum's own. A gamma part may be hastened:
it is then drawn at a faster rate than the twisted one, which stands in its last column.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rarequeue.engine import Flags, Floats, Ints, compiled, inlined
from rarequeue.engine.runs import record_tail

ATOM, GAMMA, UNIFORM = 0.0, 1.0, 2.0


class Strata(NamedTuple):
    gaps: Floats  # [stratum, part, column]
    services: Floats
    own_from: Ints  # [stratum]
    theta: Floats
    log_gap_mgf: Floats
    log_service_mgf: Floats


@inlined
def pick_stratum(rng: Generator, count: int) -> int:
    return int(rng.random() * count) if count > 1 else 0


@inlined
def _pick_part(rng: Generator, law: Floats) -> int:
    part = 0
    if len(law) > 1:
        chance, above = rng.random(), len(law) - 1
        while part < above:
            middle = (part + above) // 2
            part, above = (part, middle) if chance < law[middle, 0] else (middle + 1, above)
    return part


@inlined
def _draw(rng: Generator, law: Floats, part: int) -> float:
    kind, first, second, tilt = law[part, 1], law[part, 2], law[part, 3], law[part, 4]
    if kind == ATOM:
        return float(first)
    if kind == GAMMA:
        return float((rng.standard_exponential() if first == 1 else rng.gamma(first)) / second)
    if tilt == 0:
        return float(first + (second - first) * rng.random())
    inward = -np.log1p(rng.random() * np.expm1(-abs(tilt) * (second - first))) / abs(tilt)
    return float(second - inward if tilt > 0 else first + inward)


@inlined
def _log_haste(law: Floats, part: int, time: float) -> float:
    """The log likelihood ratio of a service time under the twist, against as it was drawn."""
    shape, drawn, twisted = law[part, 2], law[part, 3], law[part, 4]
    if law[part, 1] == GAMMA and twisted > 0:
        return float(shape * np.log(twisted / drawn) + (drawn - twisted) * time)
    return 0.0


@inlined
def _log_discount(law: Floats, part: int, theta: float, remaining: float) -> float:
    """log exp(-theta * what remains of a service), or its mean if the service has no memory.

    The twist can make a service thousands of times longer than 1 / theta, and the factor wild.
    """
    if law[part, 1] == GAMMA and law[part, 2] == 1:
        haste = law[part, 3] - law[part, 4] if law[part, 4] > 0 else 0.0
        return float(-np.log1p((theta - haste) / law[part, 3]) - haste * remaining)
    return -theta * remaining


@compiled
def busy_periods(
    rng: Generator, stop: Flags, out: Floats, strata: Strata, levels: Ints, tie: float
) -> int:
    """The most customers in a busy period. A service time is drawn only when the service starts."""
    steps, log_strata = 0, np.log(len(strata.theta))
    for row in range(len(out)):
        k = pick_stratum(rng, len(strata.theta))
        gaps, services = strata.gaps[k], strata.services[k]
        part = _pick_part(rng, services)
        slowest = part
        remaining, present, arrived, started, index = _draw(rng, services, part), 1, 0, 1, 0
        haste = _log_haste(services, part, remaining)
        while present > 0 and index < len(levels) and not stop[0]:
            remaining -= _draw(rng, gaps, _pick_part(rng, gaps))
            while remaining < -tie and present > 1:
                part = _pick_part(rng, services)
                service = _draw(rng, services, part)
                remaining, haste = remaining + service, haste + _log_haste(services, part, service)
                present, started, slowest = present - 1, started + 1, max(slowest, part)
            present, arrived = present + 1 if remaining >= -tie else 0, arrived + 1
            if present == levels[index]:
                if slowest >= strata.own_from[k]:
                    weight = arrived * strata.log_gap_mgf[k] + started * strata.log_service_mgf[k]
                    weight += _log_discount(services, part, strata.theta[k], remaining)
                    out[row, index, 0] = log_strata + haste + weight
                index += 1
        steps += arrived + started
    return steps


@compiled
def wait_paths(
    rng: Generator, stop: Flags, out: Floats, strata: Strata, levels: Floats, hopeless: float
) -> int:
    """P(wait > x) is the chance that the sum of service less gap ever exceeds x."""
    steps, log_strata = 0, np.log(len(strata.theta))
    for row in range(len(out)):
        k = pick_stratum(rng, len(strata.theta))
        gaps, services = strata.gaps[k], strata.services[k]
        theta, kappa = strata.theta[k], strata.log_gap_mgf[k] + strata.log_service_mgf[k]
        height, haste, customers, index, slowest = 0.0, 0.0, 0, 0, 0
        while index < len(levels) and height > hopeless and not stop[0]:
            part = _pick_part(rng, services)
            service = _draw(rng, services, part)
            height += service - _draw(rng, gaps, _pick_part(rng, gaps))
            haste += _log_haste(services, part, service)
            customers, slowest = customers + 1, max(slowest, part)
            while index < len(levels) and height > levels[index]:
                if slowest >= strata.own_from[k]:
                    weight = customers * kappa - theta * levels[index]
                    weight += _log_discount(services, part, theta, height - levels[index])
                    out[row, index, 0] = log_strata + haste + weight
                index += 1
        steps += customers
    return steps


@compiled
def wait_run(
    rng: Generator,
    stop: Flags,
    out: Floats,
    gaps: Floats,
    services: Floats,
    levels: Floats,
    warm_up: int,
    length: int,
) -> int:
    """Lindley's recursion: a warm-up, and then a batch of customers for each row."""
    visits = np.zeros(len(levels) + 1, dtype=np.int64)
    wait, steps = 0.0, 0
    for row in range(-min(len(out), 1), len(out)):
        visits[:] = 0
        for _ in range(warm_up if row < 0 else length):
            wait += _draw(rng, services, _pick_part(rng, services))
            wait = max(wait - _draw(rng, gaps, _pick_part(rng, gaps)), 0.0)
            visits[np.searchsorted(levels, wait)] += 1
            if stop[0]:
                return steps
        steps += visits.sum()
        if row >= 0:
            record_tail(visits, out[row])
    return steps
