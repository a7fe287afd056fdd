"""Reading and fitting an hour of packets, and ten times as much. Run it as a script."""

import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import rarequeue as rq

REAL = Path(__file__).parents[3] / "shared" / "traces" / "dec-pkt-1-udp.txt.gz"
SLOT, SLOTS = 0.003, 1_200_000
LINEAR = 15  # the growth allowed for ten times the input


def _generated() -> np.ndarray:
    rng = np.random.default_rng(1)
    phases = rng.integers(4, size=SLOTS // 10)
    stays = rng.geometric(np.array([0.1, 0.04, 0.1, 0.2])[phases])
    return rng.poisson(np.repeat(np.array([0.1, 0.52, 1.0, 2.1])[phases], stays)[:SLOTS])


def _write(path: Path, counts: np.ndarray) -> Path:
    times = (np.repeat(np.arange(len(counts)), counts) + 0.5) * SLOT
    with gzip.open(path, "wt", compresslevel=1) as file:
        for part in np.array_split(times, 100):
            file.write("".join(map("{:.6f}\n".format, part.tolist())))
    return path


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _traced(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds and the peak megabytes. Tracing slows reading a lot, and fitting very little."""
    tracemalloc.start()
    seconds, peak = _seconds(work), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def _growth(measure: str, small: float, large: float, unit: str) -> tuple[str, str, str, bool]:
    result = f"{small:.3g} to {large:.3g} {unit}: {large / small:.1f} times"
    return f"{measure}, at ten times the size", result, f"≤ {LINEAR} times", large <= LINEAR * small


def rows() -> Iterator[tuple[str, str, str, bool]]:
    """Each measure, its result, its target, and whether that was met."""
    with tempfile.TemporaryDirectory() as folder:
        name = "the DEC-PKT-1 trace" if REAL.exists() else "a generated trace"
        small = REAL if REAL.exists() else _write(Path(folder, "small.gz"), _generated())
        counts = rq.read_counts(small, slot=SLOT)
        tenfold = np.tile(counts, 10)
        large = _write(Path(folder, "large.gz"), tenfold)

        reads = [lambda path=path: rq.read_counts(path, slot=SLOT) for path in (small, large)]
        once, tens = map(_seconds, reads)
        yield f"Read {counts.sum():,} lines of {name}", f"{once:.2f} s", "< 3 s", once < 3
        yield _growth("Time to read", once, tens, "s")
        yield _growth("Memory to read", *(_traced(read)[1] for read in reads), "MB")

    rq.fit(counts[:5000], 4, rng=1)  # compiles the kernels
    short, little = _traced(lambda: rq.fit(counts, 4, rng=1))
    yield f"Fit four phases to its {len(counts):,} slots", f"{short:.1f} s", "< 30 s", short < 30
    long, much = _traced(lambda: rq.fit(tenfold, 4, rng=1))
    yield _growth("Time to fit four phases", short, long, "s")
    yield _growth("Memory to fit four phases", little, much, "MB")


if __name__ == "__main__":
    for measure, result, target, met in rows():
        print(f"{measure}: {result} (target {target}: {'met' if met else 'MISSED'})", flush=True)
