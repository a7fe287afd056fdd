"""The computed half of the hybrid estimator: the chain of the number of sources that are on."""

from collections.abc import Iterable

import numpy as np

from rarequeue.engine import Floats, Ints, runs
from rarequeue.engine.replicate import Job, batches, replicate, warn
from rarequeue.engine.tally import Estimate
from rarequeue.methods import Hybrid
from rarequeue.sources import OnOff, Source, _proposals
from rarequeue.sources._traffic import Traffic

MOST_SOURCES = 500
_NEVER_SEEN = 1e-15


def merge(sources: Iterable[OnOff]) -> tuple[Floats, Floats]:
    """The stationary law of the number of sources on, and its transition matrix.

    Sources join one at a time, and the ways in which a count can be made up are weighed by their
    stationary probabilities. For like sources those ways all behave alike, and nothing is lost.
    """
    law, moves = np.ones(1), np.ones((1, 1))
    for source in sources:
        size, own = len(law), source._whole
        joint = np.zeros((2, size + 1))
        joint[0, :-1], joint[1, 1:] = law * own.law[0], law * own.law[1]
        law = joint.sum(axis=0)
        shares = joint / np.where(law > 0, law, 1)
        merged = np.zeros((size + 1, size + 1))
        for now, then in np.ndindex(2, 2):
            weights = shares[now, now : now + size, None] * own.moves[now, then]
            merged[now : now + size, then : then + size] += weights * moves
        moves = merged
    return law, moves


def on_off_sources(source: Source) -> list[OnOff]:
    groups = {one: n for one, n in source._groups.items() if isinstance(one, OnOff)}
    if len(groups) < len(source._groups) or sum(groups.values()) > MOST_SOURCES:
        raise ValueError(
            f"Hybrid needs OnOff sources alone, at most {MOST_SOURCES} of them: use Importance()"
        )
    return [one for one, copies in groups.items() for _ in range(copies)]


def expected_loss(moves: Floats, capacity: int) -> Floats:
    """[j, r]: the cells lost in the next slot, after j arrivals have left room for r cells."""
    counts = np.arange(len(moves))
    return np.asarray(moves @ np.maximum(counts[:, None] - capacity - counts[: -capacity - 1], 0))


def hybrid_loss(source: Source, traffic: Traffic, buffers: Ints, method: Hybrid) -> Estimate:
    sources = on_off_sources(source)
    if len(set(sources)) > 1:
        warn(
            "Hybrid is biased for unlike sources, because the number that are on is then not a "
            "Markov chain, and its interval does not show the bias: use Importance()"
        )
    law, moves = merge(sources)
    capacity = int(traffic.rate)
    seen = np.flatnonzero(law > _NEVER_SEEN)
    column = np.clip(np.arange(len(law)), seen[0], seen[-1]) - seen[0]
    warm_up, length = batches(traffic.memory(buffers[-1]), method)
    tables, at_risk = _proposals.plain(traffic)[0], expected_loss(moves, capacity)
    job = Job(
        runs.hybrid_run,
        (tables, buffers, capacity, warm_up, length, column, at_risk),
        len(buffers),
        ratios=law[seen[0] : seen[-1] + 1] / traffic.mean,
        draws_per_step=traffic.sources + len(buffers),
        batch=length,
    )
    return replicate(job, method)
