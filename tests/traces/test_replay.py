from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rarequeue as rq

TRACES = Path(__file__).parents[3] / "shared" / "traces"
real = pytest.mark.skipif(not TRACES.is_dir(), reason="the real traces are absent")


@pytest.mark.parametrize("capacity", [1, 2, 3])
def test_against_the_running_minimum_and_a_list_of_cells(capacity):
    counts = np.random.default_rng(capacity).poisson(1.8, 400)
    trace = rq.replay(counts, capacity)
    walk = np.cumsum(counts - capacity)
    queue = walk - np.minimum.accumulate(np.minimum(walk, 0))
    assert trace.queue.tolist() == queue.tolist()
    levels = [7, -1, 0, 2.5, 7, 10**6]
    assert trace.tail(levels).value == pytest.approx([(queue > x).mean() for x in levels])

    def lost(buffer):
        waiting, sent = [], 0
        for cells in counts:
            waiting += ["cell"] * cells
            sent += len(waiting[:capacity])
            waiting = waiting[capacity : capacity + buffer]
        return 1 - (sent + len(waiting)) / counts.sum()

    buffers = np.array([[5, 0], [10**6, 5]])
    assert trace.loss(buffers).value == pytest.approx(np.vectorize(lost)(buffers))


def test_replays_of_poisson_traffic_agree_with_the_exact_queue():
    rng, mux = np.random.default_rng(1), rq.Multiplexer(rq.Poisson(1.4), 2)
    traces = [rq.replay(rng.poisson(1.4, 20_000), 2) for _ in range(50)]
    for query in ("tail", "loss"):
        seen = np.array([getattr(trace, query)([0, 3]).value for trace in traces])
        stderr = seen.std(axis=0, ddof=1) / np.sqrt(len(seen))
        assert (abs(seen.mean(axis=0) - getattr(mux, query)([0, 3]).value) < 4.5 * stderr).all()


def test_no_interval_is_claimed():
    answer = rq.replay([3, 0, 0, 0]).tail([0, 9])
    assert isinstance(answer, rq.Probability)
    assert np.isnan([answer.stderr, *answer.interval()]).all()
    assert repr(answer) == "Probability([0.5, 0], Replay of 4 slots; 0 means not seen)"
    assert "interval" not in answer._repr_html_()
    ax = answer.plot(Figure().subplots())
    assert (ax.lines[0].get_label(), len(ax.collections)) == ("Replay", 0)


def test_the_trace_is_copied_and_the_arguments_are_checked():
    counts = np.array([3, 0], dtype=np.uint8)
    trace = rq.replay(counts)
    counts[0] = 0
    assert (trace.load, float(trace.tail(1))) == (1.5, 0.5)
    assert rq.replay([0, 0]).loss(0).value == 0
    with pytest.raises(ValueError, match="fractional"):
        trace.loss(1.5)
    with pytest.raises(ValueError, match="capacity=0"):
        rq.replay(counts, 0)


@real
def test_the_known_figures_of_the_dec_trace():
    counts = rq.read_counts(TRACES / "dec-pkt-1-udp.txt.gz", slot=0.003)
    trace = rq.replay(counts)
    assert (counts.sum(), round(trace.load, 4), trace.queue.max()) == (829_757, 0.6915, 178)
    assert [f"{x:.3g}" for x in trace.tail([20, 100]).value] == ["0.0482", "0.000623"]


@real
def test_the_bellcore_trace_from_file_to_buffer():
    path = TRACES / "bellcore-aug89-head.txt"
    counts = rq.read_counts(path, slot=0.002)
    micros = np.rint(np.loadtxt(path)[:, 0] * 1e6).astype(int)
    assert counts.tolist() == np.bincount(micros // 2000).tolist()
    mux = rq.Multiplexer(rq.fit(counts, 3, rng=1))
    assert mux.load == pytest.approx(counts.mean(), rel=0.01)
    assert mux.buffer_for(1e-9) > rq.replay(counts).queue.max()
