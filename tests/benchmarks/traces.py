"""Reading and fitting an hour of packets, and ten times as much."""

import gzip
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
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


# Tracing allocations would slow reading severalfold. A forked child starts its peak memory afresh.
_READ = """
import os, resource, sys, time
import rarequeue as rq
if os.fork():
    sys.exit(os.wait()[1] != 0)
began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
rq.read_counts(sys.argv[1], slot=float(sys.argv[2]))
grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
print(time.perf_counter() - began, grown / (1e6 if sys.platform == "darwin" else 1e3))
"""


def _read(path: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    command = [sys.executable, "-c", _READ, str(path), str(SLOT)]
    seconds, megabytes = subprocess.check_output(command).split()
    return float(seconds), float(megabytes)


def _fit(counts: np.ndarray) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    tracemalloc.start()
    began = time.perf_counter()
    rq.fit(counts, 4, rng=1)
    seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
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

        (once, little), (tens, much) = _read(small), _read(large)
        yield f"Read {counts.sum():,} lines of {name}", f"{once:.2f} s", "< 3 s", once < 3
        yield _growth("Time to read", once, tens, "s")
        yield _growth("Memory to read", little, much, "MB")

    rq.fit(counts[:5000], 4, rng=1)  # compiles the kernels
    short, little = _fit(counts)
    yield f"Fit four phases to its {len(counts):,} slots", f"{short:.1f} s", "< 30 s", short < 30
    long, much = _fit(tenfold)
    yield _growth("Time to fit four phases", short, long, "s")
    yield _growth("Memory to fit four phases", little, much, "MB")
