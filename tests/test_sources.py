import pickle

import numpy as np
import pytest
from oracles import kernel, steady

from rarequeue import IBP, MMBP, MMPP, OnOff, Poisson, SwitchedPoisson

SOURCES = [
    Poisson(0.7),
    SwitchedPoisson([0.1, 2, 0], [[0.8, 0.2, 0], [0, 0.5, 0.5], [0.4, 0, 0.6]]),
    MMPP([1.2, 0.2], [[-0.1, 0.1], [0.3, -0.3]]),
    MMBP(0.4, 0.2, 0.8, 0.7),
    IBP(0.4, 0.8, 0.2),
    OnOff(0.1, 0.3),
    2 * OnOff(0.1, 0.3) + IBP(0.5, 0.6, 0.9),
]
sources = pytest.mark.parametrize("source", SOURCES, ids=lambda source: type(source).__name__)


@sources
def test_mean_rate(source):
    counts = kernel(source)
    truth = steady(counts.sum(axis=0)) @ (np.arange(len(counts)) @ counts.sum(axis=2))
    assert source.mean_rate == pytest.approx(truth)


@sources
@pytest.mark.parametrize("theta", [-0.8, 0.4])
def test_the_twist_is_the_perron_transform(source, theta):
    counts = kernel(source)
    tilted = counts * np.exp(theta * np.arange(len(counts)))[:, None, None]
    values, vectors = np.linalg.eig(tilted.sum(axis=0))
    root, h = values.real.max(), abs(vectors[:, values.real.argmax()])
    assert type(source.twist(theta)) is type(source)
    np.testing.assert_allclose(
        kernel(source.twist(theta)), tilted * h / h[:, None] / root, atol=1e-11
    )
    assert source.effective_bandwidth(theta) == pytest.approx(np.log(root) / theta)


@sources
def test_sources_are_immutable_values(source):
    copy = pickle.loads(pickle.dumps(source))
    assert (copy, hash(copy)) == (source, hash(source))
    assert eval(repr(source)) == source
    with pytest.raises(AttributeError, match="immutable"):
        source.rate = 1


def test_a_source_keeps_its_own_copy_of_the_arrays():
    rates = np.array([0.4, 1.2])
    source = SwitchedPoisson(rates, np.full((2, 2), 0.5))
    rates[0] = 9
    assert source.mean_rate == pytest.approx(0.8)
    with pytest.raises(ValueError, match="read-only"):
        source.rates[0] = 9


def test_superposition_is_a_commutative_sum():
    a, b = OnOff(0.1, 0.3), Poisson(0.2)
    assert a + b + a == b + np.int64(2) * a == sum([a, a, b]) == a * 2 + b
    assert 2 * (a + b) != 2 * a + b
