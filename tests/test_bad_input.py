import numpy as np
import pandas as pd
import pytest

import rarequeue as rq

NAMES = vars(rq) | {"nan": np.nan, "inf": np.inf, "md1": rq.Multiplexer(rq.Poisson(0.7))}

REFUSED = {
    "Poisson(nan)": "rate=nan is not finite",
    "Poisson(-1)": "rate=-1 .* at least 0",
    "Poisson('0.7')": "rate='0.7' is not numeric",
    "Poisson([1, 2])": "give one number",
    "OnOff(1.2, 0.3)": "p01=1.2 .* between 0 and 1",
    "OnOff(0, 0)": "no unique stationary law",
    "MMBP(0.1, 0.2, 1, 1)": "no unique stationary law",
    "SwitchedPoisson([1, 2], [[-1, 1], [1, -1]])": "like a generator.*MMPP",
    "MMPP([1, 2], [[0.9, 0.1], [0.2, 0.8]])": "like a transition matrix.*SwitchedPoisson",
    "SwitchedPoisson([1, 2], [[0.9, 0.2], [0.1, 0.8]])": "transpose it",
    "MMPP([1, 2], [[-1, 2], [1, -2]])": "transpose it",
    "MMPP([1, 2], [[1, -1], [1, -1]])": "negative rate",
    "SwitchedPoisson([1, 2], [[0.9, 0.09], [0.2, 0.8]])": "each row must sum to 1",
    "SwitchedPoisson([1, 2], [[1, 0], [0, 1]])": "no unique stationary law",
    "SwitchedPoisson([1, 2, 3], [[0.5, 0.5], [0.5, 0.5]])": "3 by 3",
    "SwitchedPoisson([1, 2], [[0.5, 0.5], [1]])": "ragged",
    "2.5 * Poisson(1)": "copies=2.5 is fractional",
    "0 * Poisson(1)": "at least 1",
    "Multiplexer(0.7)": "source=0.7 is not a source",
    "Multiplexer(Poisson(1), 1.5)": "capacity=1.5 is fractional",
    "md1.loss(2.5)": "buffer at=2.5 is fractional",
    "md1.loss(-1)": "at least 0",
    "md1.tail([1, nan])": "not finite",
    "md1.tail(True)": "not numeric",
    "md1.tail(1, 'exact')": "is not a method",
    "md1.tail(1, Exact)": r"Exact\(\)",
    "md1.tail(1, Hybrid())": r"Hybrid is not available.*Exact\(\)",
    "md1.loss(1, Hybrid())": "OnOff sources alone.*Importance",
    "md1.buffer_for(0)": "no buffer meets",
    "md1.tail(1).interval(95)": "confidence=95",
    "Multiplexer(Poisson(2)).buffer_for(0.1)": "stays above 0.5",
    "Multiplexer(Poisson(1.25)).tail(3)": "load 1.25",
    "Multiplexer(10 * Poisson(0.1)).tail(3, Crude())": "load 1 ",
    "Multiplexer(OnOff(0.1, 0.2)).twisted()": "no twist",
    "Multiplexer(300 * OnOff(0.02, 0.08), 90).loss(500)": "operations.*Importance",
    "Importance(rel_error=5)": "for 5%, give 0.05",
    "Importance(scale=-1)": "scale=-1",
    "Crude(samples=0)": "samples=0",
    "Crude(workers=0)": "workers=0",
    "Crude(rng='a')": "is no seed",
    "Crude(max_seconds=0)": "max_seconds=0",
    "Erlang(1.5, 1)": "k=1.5 is fractional",
    "Uniform(2, 1)": "must exceed",
    "Discrete([1, 2], [0.5, 0.6])": "sums to 1.1",
    "HyperExponential([1], [0])": "must be positive",
    "GIGI1(1, Exponential(1))": "interarrival=1 is not a distribution",
    "GIGI1(Exponential(2), Exponential(1)).wait_tail(1)": "load 2 ",
    "GIGI1(Exponential(0.5), Exponential(1)).overflow(5, Importance(scale=3))": "stay below 2",
    "GIGI1(Erlang(40, 1), Erlang(40, 2)).overflow(5)": "1,600 phases.*Importance",
    "CellQueue(Poisson(0), 1)": "never sends",
    "CellQueue(Poisson(1), 0)": "service_time=0",
    "PeriodicMultiplexer(20, 10, 0.4).tail(1)": "sources <= period",
    "PeriodicMultiplexer(20, 10).redrawn_tail(1)": "load 2 ",
    "PeriodicMultiplexer(5, 10).tail(1, Importance())": r"use Exact\(\), Crude\(\)",
    "PeriodicMultiplexer(5, 10).transition_tail(1, start=-1)": "start=-1",
    "PeriodicMultiplexer(10**6, 10**7).tail(1)": "1,000,000 sources.*Crude",
    "PeriodicMultiplexer.from_contract(5, 1, 2, 10)": "exceeds peak_rate",
    "MulticlassQueue([1, 2], [3])": "give 2",
    "MulticlassQueue([1, 2], [1, 9]).stationary((1, 1))": "load 1.22",
    "MulticlassQueue([1, 2], [9, 9]).overflow_mix((1, 1, 1))": "give 2 counts",
}


@pytest.mark.parametrize(("code", "message"), REFUSED.items(), ids=list(REFUSED))
def test_bad_input_is_named(code, message):
    with pytest.raises((ValueError, TypeError), match=message):
        eval(code, NAMES.copy())


def test_rows_that_miss_one_by_rounding_pass():
    thirds = pd.DataFrame(np.full((3, 3), 1 / 3, dtype=np.float32))
    assert rq.SwitchedPoisson(range(3), thirds).mean_rate == pytest.approx(1)
