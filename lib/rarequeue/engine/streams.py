"""Independent sources as sampling tables, and the weight of a path drawn from them.

Each source keeps its own phase, so a thousand sources cost a thousand draws a slot and no product
space. Law 0 is the sources as they are. A path is drawn from one of the laws 1, 2, ..., picked at
random, and weighed against their mixture: a law then protects the paths it is good at, and can do
no harm to the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rarequeue.engine import Floats, Ints, compiled, inlined, log

# Unsigned, because numba tests every signed index for being negative.
Offsets = NDArray[np.uint64]
_UNRESOLVED = 1e-18


class Part(NamedTuple):
    """One source under one law. Per phase, a slot's likelihood ratio against the source as it is
    comes to exp(theta * cells - growth) * h[next phase] / h[phase]."""

    kernel: Floats
    start: Floats
    log_h: Floats
    growth: Floats


class Law(NamedTuple):
    theta: float
    share: float
    frozen: bool  # whether it keeps every source in the phase where it began
    parts: Sequence[Part]
    # For one law at most: [source][i, j], the log of a further factor on each move of the phase.
    boosts: Sequence[Floats] = ()


class Tables(NamedTuple):
    """Walker's alias tables for (cells, next phase): one uniform draws a source's whole slot."""

    threshold: Floats  # [entry]
    cells: Ints  # [2 * entry + whether the alias was taken]
    onward: Offsets  # likewise: the first entry of the next phase's table
    boost: Floats  # likewise: the boosted law's factor on that move
    phase_at: Ints  # [first entry of a phase's table]
    first: Offsets  # [law, phase]
    width: Floats  # [law, source]
    home: Ints  # [source]: its first phase
    start_below: Floats  # [law, phase]: cumulative start probabilities within a source


class Weights(NamedTuple):
    theta: Floats  # [law]
    share: Floats
    frozen: NDArray[np.bool_]
    boosted: NDArray[np.bool_]
    log_h: Floats  # [law, phase]
    growth: Floats
    log_start: Floats  # relative to the stationary law
    log_idle: Floats  # the chance of an empty slot


@compiled
def _alias(chances: Floats) -> tuple[Floats, Ints]:
    size = len(chances)
    scaled = chances * (size / chances.sum())
    alias = np.full(size, chances.argmax())
    small = [i for i in range(size) if scaled[i] < 1]
    large = [i for i in range(size) if scaled[i] >= 1]
    while small and large:
        poor, rich = small.pop(), large[-1]
        alias[poor] = rich
        scaled[rich] -= 1 - scaled[poor]
        if scaled[rich] < 1:
            small.append(large.pop())
    return scaled + np.arange(size), alias


def streams(laws: Sequence[Law], copies: Sequence[int]) -> tuple[Tables, Weights]:
    """Lay out `laws` for the kernels. `copies[s]` sources share the tables of each `parts[s]`."""
    sizes = [len(part.start) for part in laws[0].parts]
    home = np.cumsum([0, *sizes])
    first = np.zeros((len(laws), home[-1]), dtype=np.uint64)
    width = np.zeros((len(laws), len(sizes)))
    boosts = next((law.boosts for law in laws if law.boosts), [np.zeros((n, n)) for n in sizes])
    threshold, cells, onward, boost, phase_at, used = [], [], [], [], [], 0
    for number, law in enumerate(laws):
        for source, part in enumerate(law.parts):
            phases = sizes[source]
            rows = part.kernel.transpose(1, 0, 2).reshape(phases, -1)
            width[number, source] = count = (rows > _UNRESOLVED).sum(axis=1).max()
            firsts = used + count * np.arange(phases)
            first[number, home[source] : home[source + 1]] = firsts
            used += count * phases
            for phase, row in enumerate(rows):
                kept = np.argsort(-row, kind="stable")[:count]
                cuts, alias = _alias(row[kept])
                outcomes = np.stack([kept, kept[alias]], axis=1).ravel()
                threshold.append(cuts)
                cells.append(outcomes // phases)
                onward.append(firsts[outcomes % phases])
                boost.append(boosts[source][phase, outcomes % phases])
                phase_at.append(np.full(count, home[source] + phase))

    def by_phase(values: list[list[Floats]]) -> Floats:
        return np.array([np.concatenate(row) for row in values])

    start = by_phase([[part.start for part in law.parts] for law in laws])
    below = [[np.append(p.start.cumsum()[:-1], 2.0) for p in law.parts] for law in laws]
    busy = by_phase([[p.kernel[1:].sum(axis=(0, 2)) for p in law.parts] for law in laws])
    tables = Tables(
        np.concatenate(threshold),
        np.concatenate(cells),
        np.concatenate(onward).astype(np.uint64),
        np.concatenate(boost),
        np.concatenate(phase_at),
        first,
        np.repeat(width, copies, axis=1),
        np.repeat(home[:-1], copies),
        by_phase(below),
    )
    weights = Weights(
        np.array([law.theta for law in laws], dtype=float),
        np.array([law.share for law in laws], dtype=float),
        np.array([law.frozen for law in laws]),
        np.array([bool(law.boosts) for law in laws]),
        by_phase([[part.log_h for part in law.parts] for law in laws]),
        by_phase([[part.growth for part in law.parts] for law in laws]),
        log(start / np.where(start[0] > 0, start[0], 1)),
        np.log1p(-np.minimum(busy, 1 - 1e-16)),
    )
    return tables, weights


def tables_of(kernels: Sequence[Sequence[Floats]], starts: Sequence[Floats]) -> Tables:
    """Tables alone, from `kernels[law][source]`, for a sampler that keeps its own weights."""
    parts = [[Part(k, s, 0 * s, 0 * s) for k, s in zip(ks, starts, strict=True)] for ks in kernels]
    return streams([Law(0, 1, False, law) for law in parts], [1] * len(starts))[0]


@inlined
def pick_law(rng: Generator, share: Floats) -> int:
    law = 1
    if len(share) > 2:
        left = rng.random() - share[1]
        while left > 0 and law < len(share) - 1:
            law += 1
            left -= share[law]
    return law


@inlined
def draw_start(rng: Generator, tables: Tables, law: int, state: Offsets) -> None:
    for source in range(len(state)):
        phase = tables.home[source]
        if tables.start_below[law, phase] < 2:
            draw = rng.random()
            while draw >= tables.start_below[law, phase]:
                phase += 1
        state[source] = tables.first[law, phase]


@inlined
def change_law(tables: Tables, law: int, old: Offsets, new: Offsets) -> None:
    """The same phases, in another law's tables."""
    for source in range(len(old)):
        new[source] = tables.first[law, tables.phase_at[old[source]]]


@inlined
def draw_one(
    rng: Generator, tables: Tables, law: int, source: int, state: Offsets
) -> tuple[int, float]:
    """Move one source on by a slot, and give its cells and the move's boost."""
    draw = rng.random() * tables.width[np.uint64(law), source]
    entry = state[source] + np.uint64(np.int64(draw))
    outcome = entry + entry + np.uint64(draw >= tables.threshold[entry])
    state[source] = tables.onward[outcome]
    return tables.cells[outcome], tables.boost[outcome]


@inlined
def draw_slot(rng: Generator, tables: Tables, law: int, state: Offsets) -> tuple[int, bool, float]:
    """Move every source on by a slot. Give the cells, whether any phase changed, and the boost."""
    cells, moved, boost = 0, False, 0.0
    for source in range(len(state)):
        before = state[source]
        sent, lift = draw_one(rng, tables, law, source, state)
        cells, boost = cells + sent, boost + lift
        moved |= state[source] != before
    return cells, moved, boost


@inlined
def total(by_phase: Floats, law: int, tables: Tables, state: Offsets) -> float:
    """A quantity of one law, summed over the sources in their present phases."""
    result = 0.0
    for entry in state:
        result += by_phase[law, tables.phase_at[entry]]
    return result


@inlined
def open_ledger(tables: Tables, weights: Weights, state: Offsets, ledger: Floats) -> None:
    """Add for each law what a path's likelihood ratio owes to the phases that it leaves from."""
    for law in range(1, len(ledger)):
        ledger[law, 0] -= total(weights.log_h, law, tables, state)
        ledger[law, 1] = total(weights.growth, law, tables, state)


@inlined
def log_weight(
    tables: Tables,
    weights: Weights,
    state: Offsets,
    ledger: Floats,
    cells: int,
    slots: int,
    moved: bool,
    boost: float,
) -> float:
    """The log of the path's probability as it is, over its probability under the mixture."""
    mixture = -np.inf
    for law in range(1, len(ledger)):
        if not (moved and weights.frozen[law]):
            ratio = ledger[law, 0] + weights.theta[law] * cells - ledger[law, 1] * slots
            ratio += total(weights.log_h, law, tables, state) + boost * weights.boosted[law]
            mixture = ratio if law == 1 else np.logaddexp(mixture, ratio)
    return -mixture
