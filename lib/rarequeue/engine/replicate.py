"""The one loop that every simulation runs: chunks, workers, stopping, progress and warnings.

Work is planned in rounds of chunks. Each chunk has its own random stream, chunks are merged in
order, and the next round is planned from the merged counts alone, never from the clock. So a seed
gives the same digits on one thread, on many, and on a cluster.
"""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy.special import stdtrit

from rarequeue.engine import Flags, Floats, log, progress_bar
from rarequeue.engine.tally import Estimate, Tally

MapLike = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_FIRST_ROWS = 32
_CHUNK_DRAWS, _CHUNK_ENTRIES, _ROUND_CHUNKS = 2**21, 2**17, 128
_HITS_TO_STOP, _HITS_TO_TRUST = 50, 15
_FEWEST_PATHS, _FEWEST_WARY_PATHS, _FEWEST_BATCHES = 1024, 32768, 96


class SimulationWarning(UserWarning):
    """A simulated answer, or its interval, deserves less trust than usual."""


class Effort(Protocol):
    @property
    def rel_error(self) -> float: ...
    @property
    def samples(self) -> int | None: ...
    @property
    def max_seconds(self) -> float: ...
    @property
    def rng(self) -> Any: ...
    @property
    def workers(self) -> int | MapLike: ...


@dataclass(frozen=True)
class Job:
    """A compiled sampler, `kernel(rng, stop, out, *arguments) -> steps`, and how to read it.

    The kernel writes the logarithm of each sample into `out[row, level, column]`, which arrives
    full of -inf, and gives up as soon as `stop[0]` is set.
    """

    kernel: Callable[..., int]
    arguments: tuple[object, ...]
    levels: int
    ratios: Floats | None = None  # see Tally.summary
    draws_per_step: int = 1
    batch: int = 0  # the slots in a row, when rows are batches of a long run
    wary: bool = False  # whether a short run may lack some rare, heavy paths
    log_inflation: float = 0.0  # log E[weight^2] / E[weight]^2 that a wrong twist is known to add

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels, 1 if self.ratios is None else 2 * len(self.ratios)


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the library the doubt arose."""
    frame, depth, library = sys._getframe(), 1, str(Path(__file__).parents[1])
    while frame.f_back and frame.f_code.co_filename.startswith(library):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, SimulationWarning, stacklevel=depth)


def stream(seed: np.random.SeedSequence) -> np.random.Generator:
    """The fastest of NumPy's generators: the kernels spend most of their time drawing."""
    return np.random.Generator(np.random.SFC64(seed))


def _run_chunk(
    kernel: tuple[str, str],
    arguments: tuple[object, ...],
    shape: tuple[int, int],
    stop: Flags,
    chunk: tuple[np.random.SeedSequence, int],
) -> Tally | None:
    seed, rows = chunk
    out = np.full((rows, *shape), -np.inf)
    # Looked up by name, another process finds the kernel in its own disk cache.
    sample = getattr(import_module(kernel[0]), kernel[1])
    steps = sample(stream(seed), stop, out, *arguments)
    # The finished paths of an abandoned chunk would lean towards the short ones.
    return None if stop[0] else Tally.of(out, steps)


def _until(deadline: float, run: Callable[[Flags, Any], Tally | None], chunk: Any) -> Tally | None:
    """Run a chunk where our stop flag cannot reach, with an alarm of its own."""
    stop = np.array([time.time() >= deadline])
    alarm = threading.Timer(min(deadline - time.time(), threading.TIMEOUT_MAX), stop.fill, [True])
    alarm.daemon = True
    alarm.start()
    try:
        return run(stop, chunk)
    finally:
        alarm.cancel()


@contextmanager
def _runner(
    run: Callable[[Flags, Any], Tally | None],
    workers: int | MapLike,
    seconds: float,
    tick: Callable[[], object],
) -> Iterator[Callable[[list[Any]], Iterable[Tally | None]]]:
    deadline = time.time() + seconds
    if callable(workers):
        yield partial(workers, partial(_until, deadline, run))
        return
    stop = np.zeros(1, dtype=bool)

    def in_threads(chunks: list[Any]) -> Iterator[Tally | None]:
        futures = [pool.submit(run, stop, chunk) for chunk in chunks]
        while futures:
            try:
                # The main thread only waits, which leaves it free to hear Ctrl-C.
                yield futures[0].result(timeout=0.05)
                del futures[0]
            except TimeoutError:
                tick()
            if time.time() > deadline:
                stop[0] = True

    pool = ThreadPoolExecutor(workers if workers > 0 else os.cpu_count())
    try:
        yield in_threads
    finally:
        stop[0] = True
        pool.shutdown(cancel_futures=True)


def _rows_needed(job: Job, effort: Effort, tally: Tally) -> float:
    if effort.samples is not None:
        return effort.samples // max(job.batch, 1)
    fewest = _FEWEST_BATCHES if job.batch else _FEWEST_WARY_PATHS if job.wary else _FEWEST_PATHS
    if tally.rows < fewest:
        return fewest
    _, relative, hits = tally.summary(job.ratios)
    # The squared half-width of Probability.interval is a + a^2 / 4, with a as below.
    allowed = 2 * (np.sqrt(1 + effort.rel_error**2) - 1)
    shortfall = (stdtrit(tally.rows - 1, 0.975) * relative.max()) ** 2 / allowed
    shortfall = max(shortfall, _HITS_TO_STOP / max(hits.min(), 1))
    return tally.rows * (1 if shortfall <= 1 else float(np.clip(1.03 * shortfall, 1.05, 16)))


def _next_round(job: Job, tally: Tally, needed: float) -> list[int]:
    wanted = int(np.ceil(needed)) - tally.rows
    if not tally.rows:
        return [min(wanted, _FIRST_ROWS)]
    draws = max(tally.steps * job.draws_per_step / tally.rows, 1)
    most = int(max(1, min(_CHUNK_DRAWS / draws, _CHUNK_ENTRIES / np.prod(job.shape))))
    if job.batch:
        most = max(most, 8)  # each chunk pays for a warm-up
    wanted = min(wanted, most * _ROUND_CHUNKS)
    chunks = -(-wanted // most)
    return [(wanted + index) // chunks for index in range(chunks)]


def _doubts(job: Job, effort: Effort, tally: Tally, hits: Floats, late: bool) -> Iterator[str]:
    if late:
        goal = f"rel_error={effort.rel_error:g}" if effort.samples is None else "its samples"
        yield (
            f"the run stopped at max_seconds={effort.max_seconds:g}, short of {goal}"
            + ("" if tally.rows else " and before any sample was complete")
            + ": allow more time, or use another method"
        )
    if not tally.rows:
        return
    if missed := int((hits == 0).sum()):
        yield (
            f"no hits at {missed} of {job.levels} levels, where the estimate 0 only bounds the "
            "answer from above: use more samples, or a better change of measure"
        )
    if thin := int(((hits > 0) & (hits < _HITS_TO_TRUST)).sum()):
        yield (
            f"too few hits or degenerate weights at {thin} of {job.levels} levels (as few as "
            f"{hits[hits > 0].min():.1f} effective samples), so their intervals are unreliable"
        )
    # A sample variance needs far more paths than a mean, and cannot report that it lacked them.
    if 3 * job.log_inflation > np.log(tally.rows):
        factor = f"multiplies the weights' second moment by about e^{job.log_inflation:.1f}"
        yield (
            f"this twist {factor if job.log_inflation < np.inf else 'has infinite variance'}, so "
            "the estimate may be far too low with an interval that does not show it: use scale=1"
        )


def replicate(job: Job, effort: Effort) -> Estimate:
    """Sample until the effort asked for is spent, and warn of whatever makes the result unsafe."""
    run = partial(
        _run_chunk, (job.kernel.__module__, job.kernel.__name__), job.arguments, job.shape
    )
    seeds = np.random.SeedSequence(np.random.default_rng(effort.rng).integers(2**63, size=2))
    # An empty chunk compiles the kernel before the clock starts.
    tally = run(np.zeros(1, dtype=bool), (seeds, 0))
    assert tally is not None
    late = False
    with (
        progress_bar("Simulating", " samples", unit_scale=True) as progress,
        _runner(run, effort.workers, effort.max_seconds, lambda: progress.update(0)) as run_all,
    ):
        while not late and (needed := _rows_needed(job, effort, tally)) > tally.rows:
            progress.total = int(needed) * max(job.batch, 1)
            sizes = _next_round(job, tally, needed)
            for part in run_all(list(zip(seeds.spawn(len(sizes)), sizes, strict=True))):
                if late := part is None:
                    break
                tally += part
                progress.update(part.rows * max(job.batch, 1))
    log_value, relative, hits = tally.summary(job.ratios)
    if doubts := list(_doubts(job, effort, tally, hits, late)):
        warn("; ".join(doubts))
    if not tally.rows:
        return Estimate(np.full(job.levels, np.nan), np.full(job.levels, np.nan))
    log_stderr = np.where(hits > 0, log_value + log(relative), -np.log(tally.rows))
    samples = tally.rows * max(job.batch, 1) if late or not effort.samples else effort.samples
    return Estimate(log_value, log_stderr, samples, tally.steps, max(tally.rows - 1, 1))


def batches(memory: float, effort: Effort) -> tuple[int, int]:
    """The warm-up and the batch length for a long run that forgets its past in `memory` steps."""
    length = int(min(max(20 * memory, 1024), 2**50))
    if effort.samples is None:
        return length // 2, length
    fitted = max(effort.samples // max(effort.samples // length, _FIRST_ROWS), 1)
    if fitted < 4 * memory:
        warn(
            f"samples={effort.samples} is short for a queue that remembers about {memory:.3g} "
            f"steps, so the interval may be too narrow: use at least {4 * _FIRST_ROWS * memory:.1e}"
        )
    return min(length // 2, effort.samples), fitted
