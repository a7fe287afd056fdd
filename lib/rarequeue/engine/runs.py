"""Plain simulation of a multiplexer, slot by slot. See `replicate.Job`.

Each call is one run: a warm-up that is thrown away, and then a batch of slots for each row.
"""

import numpy as np
from numpy.random import Generator

from rarequeue.engine import Flags, Floats, Ints, compiled, inlined
from rarequeue.engine.streams import Tables, draw_slot, draw_start

_LOOKUP = 2**14


@inlined
def record_tail(visits: Ints, out: Floats) -> None:
    """`visits[k]` counts the moments at which exactly k of the levels were exceeded."""
    moments, above = visits.sum(), 0
    for index in range(len(out) - 1, -1, -1):
        above += visits[index + 1]
        out[index, 0] = np.log(above / moments)


@compiled
def tail_run(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    levels: Ints,
    capacity: int,
    warm_up: int,
    length: int,
) -> int:
    state = np.empty(len(tables.home), dtype=np.uint64)
    draw_start(rng, tables, 0, state)
    exceeded = np.searchsorted(levels, np.arange(_LOOKUP)).astype(np.uint64)
    visits = np.zeros(len(levels) + 1, dtype=np.int64)
    queue = steps = 0
    for row in range(-min(len(out), 1), len(out)):
        visits[:] = 0
        for _ in range(warm_up if row < 0 else length):
            queue = max(queue + draw_slot(rng, tables, 0, state)[0] - capacity, 0)
            if queue < _LOOKUP:
                visits[exceeded[np.uint64(queue)]] += 1
            else:
                visits[np.searchsorted(levels, queue)] += 1
            if stop[0]:
                return steps
        steps += visits.sum()
        if row >= 0:
            record_tail(visits, out[row])
    return steps


@compiled
def loss_run(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    buffers: Ints,
    capacity: int,
    warm_up: int,
    length: int,
) -> int:
    """The columns are the cells lost and the cells offered. Every buffer sees the same cells."""
    state = np.empty(len(tables.home), dtype=np.uint64)
    draw_start(rng, tables, 0, state)
    queues, lost, steps = np.zeros_like(buffers), np.zeros_like(buffers), 0
    for row in range(-min(len(out), 1), len(out)):
        lost[:], offered = 0, 0
        for _ in range(warm_up if row < 0 else length):
            cells = draw_slot(rng, tables, 0, state)[0]
            offered, steps = offered + cells, steps + 1
            for index in range(len(buffers)):
                wanting = max(queues[index] + cells - capacity, 0)
                queues[index] = min(wanting, buffers[index])
                lost[index] += wanting - queues[index]
            if stop[0]:
                return steps
        if row >= 0:
            for index in range(len(buffers)):
                out[row, index, 0], out[row, index, 1] = np.log(lost[index]), np.log(offered)
    return steps


@compiled
def hybrid_run(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    buffers: Ints,
    capacity: int,
    warm_up: int,
    length: int,
    column: Ints,
    at_risk: Floats,
) -> int:
    """For each number of arrivals, the loss expected in the slots that follow, and their count.

    `at_risk[j, r]` is the loss expected next, after j arrivals have left room for r cells.
    """
    state = np.empty(len(tables.home), dtype=np.uint64)
    draw_start(rng, tables, 0, state)
    groups = out.shape[2] // 2
    queues, steps = np.zeros_like(buffers), 0
    expected, visits = np.zeros((len(buffers), groups)), np.zeros(groups)
    for row in range(-min(len(out), 1), len(out)):
        expected[:], visits[:] = 0, 0
        for _ in range(warm_up if row < 0 else length):
            cells = draw_slot(rng, tables, 0, state)[0]
            visits[column[cells]] += 1
            steps += 1
            for index in range(len(buffers)):
                queues[index] = min(max(queues[index] + cells - capacity, 0), buffers[index])
                room = buffers[index] - queues[index]
                if room < at_risk.shape[1]:
                    expected[index, column[cells]] += at_risk[cells, room]
            if stop[0]:
                return steps
        if row >= 0:
            for index in range(len(buffers)):
                for group in range(groups):
                    out[row, index, group] = np.log(expected[index, group])
                    out[row, index, groups + group] = np.log(visits[group])
    return steps
