"""Plain simulation of periodic sources: place the cells, and serve them. See `replicate.Job`."""

import numpy as np
from numpy.random import Generator

from rarequeue.engine import Flags, Floats, compiled, inlined
from rarequeue.engine.runs import record_tail


@inlined
def _place(rng: Generator, times: Floats, period: float, activity: float) -> Floats:
    """The arrival times of the active sources, in order."""
    active = 0
    for _ in range(len(times)):
        active += rng.random() < activity
    # Sorted uniform times are spaced like exponentials scaled to fill the period.
    clock = 0.0
    for cell in range(active):
        clock += rng.standard_exponential()
        times[cell] = clock
    stretch = period / (clock + rng.standard_exponential())
    for cell in range(active):
        times[cell] *= stretch
    return times[:active]


@inlined
def serve(work: float, times: Floats, period: float) -> float:
    """The work at the end of a period in which a cell arrives at each of `times`."""
    now = 0.0
    for time in times:
        work, now = max(work - (time - now), 0.0) + 1, time
    return max(work - (period - now), 0.0)


@compiled
def repeated_periods(
    rng: Generator,
    stop: Flags,
    out: Floats,
    levels: Floats,
    sources: int,
    period: float,
    activity: float,
    start: float,
    repeats: int,
) -> int:
    """For each row one pattern of arrivals, played `repeats` times from the work `start`."""
    room, steps = np.empty(sources), 0
    for row in range(len(out)):
        times, work = _place(rng, room, period, activity), start
        for _ in range(repeats):
            work = serve(work, times, period)
        out[row, : np.searchsorted(levels, work), 0] = 0
        steps += repeats * len(times)
        if stop[0]:
            break
    return steps


@compiled
def redrawn_run(
    rng: Generator,
    stop: Flags,
    out: Floats,
    levels: Floats,
    sources: int,
    period: float,
    activity: float,
    warm_up: int,
    length: int,
) -> int:
    """A warm-up, and then for each row a batch of periods, each with a pattern of its own."""
    room, visits = np.empty(sources), np.zeros(len(levels) + 1, dtype=np.int64)
    work, steps = 0.0, 0
    for row in range(-min(len(out), 1), len(out)):
        visits[:] = 0
        for _ in range(warm_up if row < 0 else length):
            times = _place(rng, room, period, activity)
            work, steps = serve(work, times, period), steps + len(times)
            visits[np.searchsorted(levels, work)] += 1
            if stop[0]:
                return steps
        if row >= 0:
            record_tail(visits, out[row])
    return steps
