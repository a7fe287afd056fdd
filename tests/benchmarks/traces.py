"""Reading, fitting and sizing: an hour of packets, and ten times as much."""

import gzip
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.speed import best_times

import rarequeue as rq
from rarequeue.explore import doubts

REAL = Path(__file__).parents[3] / "shared" / "traces" / "dec-pkt-1-udp.txt.gz"
ETHERNET = REAL.with_name("bellcore-aug89-head.txt")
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


def _read(path: Path, slot: float = SLOT) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    command = [sys.executable, "-c", _READ, str(path), str(slot)]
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


def _table(path: Path, rows: int, dated: bool = False) -> Path:
    """The same hour, whatever the number of rows."""
    rng = np.random.default_rng(1)
    micros = np.sort(rng.integers(3600 * 10**6, size=rows))
    times = np.datetime64("2025-03-14") + micros.astype("m8[us]") if dated else micros / 1e6
    pd.DataFrame({"time": times, "bytes": rng.integers(64, 1501, rows)}).to_csv(path, index=False)
    return path


def _tables(folder: str) -> Iterator[tuple[str, str, str, bool]]:
    for name, dated in (("ISO dates", True), ("seconds", False)):
        path = _table(Path(folder, "large.csv"), 10**7, dated)
        ours, theirs = best_times(
            lambda path=path: rq.read_counts(path, slot=SLOT),
            lambda path=path: pd.read_csv(path),
            repeats=3,
        )
        result = f"{ours:.1f} s: {ours / theirs:.2f} times `pandas.read_csv`"
        yield f"A CSV of 10 million rows, in {name}", result, "≤ 2 times", ours <= 2 * theirs
    few, many = (_read(x, 0.1)[1] for x in (_table(Path(folder, "small.csv"), 10**6), path))
    result = f"{few:.0f} MB and {many:.0f} MB"
    yield (
        "Its memory, for 1 and 10 million rows in 36,000 slots",
        result,
        "no growth",
        many < 1.5 * few,
    )


def _captures(folder: str) -> Iterator[tuple[str, str, str, bool]]:
    """A million packets, each cut to 64 bytes. A row of `words` is one packet's record."""
    micros = 1_741_944_600 * 10**6 + 3000 * np.arange(10**6)
    body = [64, 1500, *[0] * 16]
    section = [0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 2**32 - 1, 2**32 - 1, 28, 1, 20, 1, 64, 20]
    for name, header, words in (
        ("pcap", [0xA1B2C3D4, 0x40002, 0, 0, 64, 1], [*divmod(micros, 10**6), *body]),
        ("pcapng", section, [6, 96, 0, *divmod(micros, 2**32), *body, 96]),
    ):
        path = Path(folder, name)
        np.r_[header, np.transpose(np.broadcast_arrays(*words)).ravel()].astype("<u4").tofile(path)
        assert rq.read_counts(path, slot=SLOT).sum() == 10**6
        took, _ = _read(path)
        yield f"A {name} of a million packets", f"{took:.1f} s", "< 5 s", took < 5


def _sized(counts: np.ndarray, capacity: int, target: float):
    with doubts():
        return rq.size_buffer(counts, capacity, target, rng=1)


def half_rows() -> Iterator[tuple[str, str, str, str, str, bool]]:
    """Size a buffer on the first half of each trace, and replay the second."""
    traces = {"a generated trace": (_generated(), 2)}
    if REAL.exists():
        traces = {"DEC-PKT-1": (rq.read_counts(REAL, slot=SLOT), 1)}
        for unit, size in (("packets", None), ("bytes", 1)):
            counts = rq.read_counts(ETHERNET, slot=0.01, column=0, size=size)
            traces[f"Bellcore, in {unit}"] = counts, round(counts.mean() / 0.7)
    for name, (counts, capacity) in traces.items():
        first, second = np.array_split(counts, 2)
        for target in (1e-2, 1e-3, 1e-4, 1e-9):
            sized = _sized(first, capacity, target)
            loss, warned = rq.replay(second, capacity).loss(sized.buffer).value, bool(sized.doubts)
            yield (
                name,
                f"{target:.0e}",
                f"{sized.buffer:,}, by the {sized.basis}",
                f"{loss:.1e}" if loss else "no loss",
                "yes" if warned else "no",
                warned or loss <= 3 * target,
            )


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
        yield from _tables(folder)
        yield from _captures(folder)

    rq.fit(counts[:5000], 4, rng=1)  # compiles the kernels
    short, little = _fit(counts)
    yield f"Fit four phases to its {len(counts):,} slots", f"{short:.1f} s", "< 30 s", short < 30
    long, much = _fit(tenfold)
    yield _growth("Time to fit four phases", short, long, "s")
    yield _growth("Memory to fit four phases", little, much, "MB")
    (took,) = best_times(lambda: _sized(counts, 1, 1e-9), repeats=1)
    yield "`size_buffer` on those slots, for 1e-9", f"{took:.1f} s", "< 30 s", took < 30
