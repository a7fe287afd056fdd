"""Samplers of independent, weighted paths of slotted traffic. See `replicate.Job`."""

import numpy as np
from numpy.random import Generator

from rarequeue.engine import Flags, Floats, Ints, compiled, inlined
from rarequeue.engine.streams import (
    Offsets,
    Tables,
    Weights,
    change_law,
    draw_slot,
    draw_start,
    log_weight,
    open_ledger,
    pick_law,
    total,
)


@inlined
def _begin(rng: Generator, tables: Tables, weights: Weights, state: Offsets, ledger: Floats) -> int:
    law = pick_law(rng, weights.share)
    draw_start(rng, tables, law, state)
    for other in range(1, len(ledger)):
        ledger[other, 0] = np.log(weights.share[other])
        ledger[other, 0] += total(weights.log_start, other, tables, state)
    return law


@compiled
def tail_paths(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    weights: Weights,
    levels: Ints,
    capacity: int,
    hopeless: int,
) -> int:
    """P(Q > level) is the chance that the time-reversed walk ever exceeds the level."""
    state = np.empty(len(tables.home), dtype=np.uint64)
    ledger = np.empty((len(weights.share), 2))
    steps = 0
    for row in range(len(out)):
        law = _begin(rng, tables, weights, state, ledger)
        open_ledger(tables, weights, state, ledger)
        height, slots, index, moved, boost = 0, 0, 0, False, 0.0
        while index < len(levels) and height > hopeless and not stop[0]:
            level = levels[index]
            while hopeless < height <= level and not stop[0]:
                cells, changed, lift = draw_slot(rng, tables, law, state)
                height, slots = height + cells - capacity, slots + 1
                moved, boost = moved | changed, boost + lift
            cells = height + slots * capacity
            weight = log_weight(tables, weights, state, ledger, cells, slots, moved, boost)
            while index < len(levels) and height > levels[index]:
                out[row, index, 0] = weight
                index += 1
        steps += slots
    return steps


@compiled
def loss_paths(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    weights: Weights,
    buffers: Ints,
    capacity: int,
    log_mean: float,
) -> int:
    """A slot loses its j-th cell if the walk back from it reaches K + j before it falls below j."""
    state = np.empty(len(tables.home), dtype=np.uint64)
    ledger = np.empty((len(weights.share), 2))
    steps = 0
    for row in range(len(out)):
        law = _begin(rng, tables, weights, state, ledger)
        open_ledger(tables, weights, state, ledger)
        height, highest, lowest, slots, unfinished, moved, boost = 0, 0, 2**62, 0, 0, False, 0.0
        while lowest > 0 and buffers[-1] + lowest > highest and not stop[0]:
            cells, changed, lift = draw_slot(rng, tables, law, state)
            height, slots = height + cells - capacity, slots + 1
            moved, boost = moved | changed, boost + lift
            lowest = min(lowest, height)
            if height <= highest:
                continue
            while unfinished < len(buffers) and buffers[unfinished] + lowest <= highest:
                unfinished += 1
            if unfinished < len(buffers) and buffers[unfinished] < height:
                cells = height + slots * capacity
                weight = log_weight(tables, weights, state, ledger, cells, slots, moved, boost)
                weight -= log_mean
                for index in range(unfinished, len(buffers)):
                    if buffers[index] >= height:
                        break
                    lost = min(height - buffers[index], lowest) - max(highest - buffers[index], 0)
                    out[row, index, 0] = np.logaddexp(out[row, index, 0], weight + np.log(lost))
            highest = height
        steps += slots
    return steps


@inlined
def _log_busy(tables: Tables, weights: Weights, law: int, state: Offsets) -> float:
    return float(np.log(-np.expm1(total(weights.log_idle, law, tables, state))))


@compiled
def busy_periods(
    rng: Generator,
    stop: Flags,
    out: Floats,
    tables: Tables,
    weights: Weights,
    levels: Ints,
    cell: int,
    slot: int,
) -> int:
    """The most cells held in the first busy period. A cell is `cell` units of work, and a slot
    serves `slot` units. With law 0 alone this is plain simulation."""
    state = np.empty(len(tables.home), dtype=np.uint64)
    before = np.empty_like(state)
    ledger = np.empty((len(weights.share), 2))
    twisted, steps = len(ledger) > 1, 0
    for row in range(len(out)):
        cells, law, moved, boost = 0, 0, False, 0.0
        if twisted:
            law = _begin(rng, tables, weights, before, ledger)
            change_law(tables, 0, before, state)
        else:
            draw_start(rng, tables, 0, state)
        while cells == 0 and not stop[0]:
            for source in range(len(state)):
                before[source] = state[source]
            cells = draw_slot(rng, tables, 0, state)[0]
            steps += 1
        if twisted:
            # An overflow often opens with a burst, so redraw the first busy slot under the twist.
            open_ledger(tables, weights, before, ledger)
            for other in range(1, len(ledger)):
                busy = _log_busy(tables, weights, other, before)
                ledger[other, 0] += _log_busy(tables, weights, 0, before) - busy
                if busy == -np.inf:
                    ledger[other, 0] = -np.inf
            if ledger[law, 0] == -np.inf:
                continue
            cells = 0
            while cells == 0 and not stop[0]:
                change_law(tables, law, before, state)
                cells, moved, boost = draw_slot(rng, tables, law, state)
                steps += 1
        # In later slots a cell that leaves just as others arrive is counted with them.
        work, slots, index, leaving = cells * cell, 1, 0, 0
        while not stop[0]:
            if work >= (levels[index] - leaving) * cell:
                weight = log_weight(tables, weights, state, ledger, cells, slots, moved, boost)
                while index < len(levels) and work >= (levels[index] - leaving) * cell:
                    out[row, index, 0] = weight if twisted else 0.0
                    index += 1
            if work < slot or index == len(levels):
                break
            arrived, changed, lift = draw_slot(rng, tables, law, state)
            work += arrived * cell - slot
            cells, slots, leaving = cells + arrived, slots + 1, 1
            moved, boost = moved | changed, boost + lift
        steps += slots - 1
    return steps
