"""First passages, one level at a time: the cost is linear in the level.

The sweep holds `heights[i]`: from the current level and phase i, where the walk first lands above
that level, unless it falls below 0 first. A step down is followed back up through the heights of
the levels below, so each level's heights come from the last `down` of them by one small
elimination. A probability mass is pushed up through the heights as they are found.
"""

import numpy as np

from rarequeue.engine import Floats, Ints, chains, compiled
from rarequeue.engine.chains import eliminate
from rarequeue.engine.walk import Walk

_BLAS_PAYS = 12


@compiled
def _add_product(total: Floats, at: int, left: Floats, right: Floats) -> None:
    width = right.shape[1]
    if len(right) >= _BLAS_PAYS:
        product = np.ascontiguousarray(left) @ right
        for i in range(len(left)):
            row, extra = total[i, at : at + width], product[i]
            for j in range(width):
                row[j] += extra[j]
        return
    for i in range(len(left)):
        row = total[i, at : at + width]
        for k in range(len(right)):
            share, extra = left[i, k], right[k]
            if share > 0:
                for j in range(width):
                    row[j] += share * extra[j]


@compiled
def _next_heights(rows: Floats, death: Floats, heights: Floats, falls: Floats, level: int) -> bool:
    """Store this level's heights and chance of falling; say whether they have stopped changing."""
    memory, phases, width = heights.shape
    down = (rows.shape[1] - width) // phases - 1
    rows, fall = rows.copy(), death.copy()
    for d in range(down):
        below, block = (level + d) % memory, rows[:, d * phases : (d + 1) * phases]
        _add_product(rows, (d + 1) * phases, block, heights[below])
        for i in range(phases):
            for j in range(phases):
                fall[i] += block[i, j] * falls[below, j]
    exits = rows[:, (down + 1) * phases :].copy()
    stays = rows[:, down * phases : (down + 1) * phases].copy()
    visits = eliminate(stays, exits.sum(axis=1) + fall, np.eye(phases))
    new = np.zeros((phases, width))
    _add_product(new, 0, visits, exits)
    slot = level % memory
    for i in range(phases):
        falls[slot, i] = (visits[i] * fall).sum()
    settled = falls[slot].max() < 1e-18
    if settled:
        settled = (np.abs(new - heights[(level - 1) % memory]) <= 1e-13 * new + 1e-305).all()
    heights[slot] = new
    return bool(settled)


@compiled
def _advance(
    rows: Floats,
    death: Floats,
    heights: Floats,
    falls: Floats,
    mass: Floats,
    levels: Ints,
    payoff: Floats,
    level: int,
    until: int,
    settled_at: int,
) -> tuple[Floats, int, int]:
    memory, phases, _ = heights.shape
    found = np.zeros((len(levels), payoff.shape[1]))
    leaving, line = np.empty((1, phases)), mass[0]
    index = 0
    while level < until:
        if index < len(levels) and levels[index] == level:
            _add_product(found[index : index + 1], 0, mass, payoff)
            index += 1
        if settled_at < 0 and _next_heights(rows, death, heights, falls, level):
            settled_at = level
            if not len(levels):
                until = level + 1
        leaving[0] = line[:phases]
        for j in range(len(line) - phases):
            line[j] = line[j + phases]
        line[-phases:] = 0
        _add_product(mass, 0, leaving, heights[(level if settled_at < 0 else settled_at) % memory])
        level += 1
    return found, level, settled_at


class Sweep:
    """The mass `start[x, j]` on its way up, with everything that falls below 0 lost."""

    def __init__(self, walk: Walk, start: Floats, payoff: Floats) -> None:
        memory = max(walk.down, 1)
        self.level = 0
        self._walk, self._payoff, self._settled_at = walk, payoff, -1
        self._rows = np.ascontiguousarray(walk.steps.transpose(1, 0, 2)).reshape(walk.phases, -1)
        self._heights = np.zeros((memory, walk.phases, walk.up * walk.phases))
        self._falls = np.ones((memory, walk.phases))
        self._mass = np.zeros((1, len(payoff)))
        self._mass[0, : start.size] = start.ravel()

    @property
    def settled(self) -> bool:
        """Whether the floor is too far below to change the heights any more."""
        return self._settled_at >= 0

    def advance(self, count: int, levels: Ints) -> Floats:
        """Pass `count` levels, and give the expected payoff at each of `levels` among them."""
        conserved = float(self._mass.sum()) if self.settled else 0.0
        found, self.level, self._settled_at = _advance(
            self._rows,
            self._walk.death,
            self._heights,
            self._falls,
            self._mass,
            levels,
            self._payoff,
            self.level,
            self.level + count,
            self._settled_at,
        )
        if conserved:
            # Rounding would otherwise leak the same 1e-16 at each of millions of levels.
            self._mass *= conserved / self._mass.sum()
        return found

    def ladder(self) -> Walk:
        """The walk seen only when it sets a record, once the sweep has settled."""
        heights = self._heights[self._settled_at % len(self._heights)]
        return Walk.rising(heights, np.zeros(len(heights)))

    def limit(self) -> Floats | None:
        """The expected payoff at all higher levels, if the overshoot has reached its limit law."""
        if not self.settled:
            return None
        heights = self.ladder().steps[1:]
        landing = chains.stationary(heights.sum(axis=0)) @ heights
        law = np.cumsum(landing[::-1], axis=0)[::-1].ravel()
        if not law.any():
            return None
        law *= self._mass.sum() / law.sum()
        law = np.concatenate([law, np.zeros(len(self._payoff) - len(law))])
        gap, expected = abs(self._mass[0] - law), law @ self._payoff
        close = gap.sum() <= 1e-13 * law.sum() and (gap @ self._payoff <= 1e-12 * expected).all()
        return expected if close else None
