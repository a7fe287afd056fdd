"""Samplers of a single server whose customers come one at a time. See `replicate.Job`.

A law is a table with a row for each part of a mixture: the cumulative probability, the kind, and
three parameters. A twist by theta makes every weight exp(-theta * sum + count * log-MGF).
"""

import numpy as np
from numpy.random import Generator

from rarequeue.engine import Flags, Floats, Ints, compiled, inlined
from rarequeue.engine.runs import record_tail

ATOM, GAMMA, UNIFORM = 0.0, 1.0, 2.0


@inlined
def _draw(rng: Generator, law: Floats) -> float:
    part = 0
    if len(law) > 1:
        chance, above = rng.random(), len(law) - 1
        while part < above:
            middle = (part + above) // 2
            part, above = (part, middle) if chance < law[middle, 0] else (middle + 1, above)
    kind, first, second, tilt = law[part, 1], law[part, 2], law[part, 3], law[part, 4]
    if kind == ATOM:
        return float(first)
    if kind == GAMMA:
        return float((rng.standard_exponential() if first == 1 else rng.gamma(first)) / second)
    if tilt == 0:
        return float(first + (second - first) * rng.random())
    inward = -np.log1p(rng.random() * np.expm1(-abs(tilt) * (second - first))) / abs(tilt)
    return float(second - inward if tilt > 0 else first + inward)


@compiled
def busy_periods(
    rng: Generator,
    stop: Flags,
    out: Floats,
    gaps: Floats,
    services: Floats,
    levels: Ints,
    tie: float,
    theta: float,
    log_gap_mgf: float,
    log_service_mgf: float,
) -> int:
    """The most customers in a busy period. A service time is drawn only when the service starts."""
    steps = 0
    for row in range(len(out)):
        remaining, present, arrived, started, index = _draw(rng, services), 1, 0, 1, 0
        while present > 0 and index < len(levels) and not stop[0]:
            remaining -= _draw(rng, gaps)
            while remaining < -tie and present > 0:
                present -= 1
                remaining += _draw(rng, services) if present else 0.0
                started += 1
            if present > 0:
                present, arrived = present + 1, arrived + 1
                if present == levels[index]:
                    weight = arrived * log_gap_mgf + started * log_service_mgf - theta * remaining
                    out[row, index, 0] = weight
                    index += 1
        steps += arrived + started
    return steps


@compiled
def wait_paths(
    rng: Generator,
    stop: Flags,
    out: Floats,
    gaps: Floats,
    services: Floats,
    levels: Floats,
    theta: float,
    kappa: float,
    hopeless: float,
) -> int:
    """P(wait > x) is the chance that the sum of service less gap ever exceeds x."""
    steps = 0
    for row in range(len(out)):
        height, customers, index = 0.0, 0, 0
        while index < len(levels) and height > hopeless and not stop[0]:
            height += _draw(rng, services) - _draw(rng, gaps)
            customers += 1
            while index < len(levels) and height > levels[index]:
                out[row, index, 0] = customers * kappa - theta * height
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
            wait = max(wait + _draw(rng, services) - _draw(rng, gaps), 0.0)
            visits[np.searchsorted(levels, wait)] += 1
            if stop[0]:
                return steps
        steps += visits.sum()
        if row >= 0:
            record_tail(visits, out[row])
    return steps
