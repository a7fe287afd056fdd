import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from rarequeue import Deterministic, Discrete, Erlang, Exponential, Gamma, HyperExponential, Uniform


def continuous(density, low=0, high=200):
    return lambda f: quad(lambda x: f(x) * density(x), low, high, epsabs=0, limit=200)[0]


LAWS = [
    (Deterministic(2), lambda f: f(2)),
    (Discrete([0, 3], [0.75, 0.25]), lambda f: 0.75 * f(0) + 0.25 * f(3)),
    (Exponential(2), continuous(stats.expon(scale=0.5).pdf)),
    (Erlang(3, 2), continuous(stats.erlang(3, scale=0.5).pdf)),
    (Gamma(1.5, 2), continuous(stats.gamma(1.5, scale=0.5).pdf)),
    (
        HyperExponential([0.5, 0, 0.5], [1, 0.1, 3]),
        continuous(lambda x: 0.5 * np.exp(-x) + 1.5 * np.exp(-3 * x)),
    ),
    (Uniform(1, 4), continuous(lambda x: 1 / 3, 1, 4)),
]


@pytest.mark.parametrize(("law", "mean_of"), LAWS, ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("theta", [-3, 1e-4, 0.7])
def test_mean_mgf_and_twist_against_integration(law, mean_of, theta):
    mgf, twisted = mean_of(lambda x: np.exp(theta * x)), law.twist(theta)
    assert law.mean == pytest.approx(mean_of(lambda x: x))
    assert law.mgf(theta) == pytest.approx(mgf)
    assert type(twisted) is type(law)
    assert twisted.mean == pytest.approx(mean_of(lambda x: x * np.exp(theta * x)) / mgf)
    assert twisted.mgf(-theta) == pytest.approx(1 / mgf)


def test_beyond_its_limit_the_mgf_is_infinite_and_there_is_no_twist():
    assert Exponential(2).mgf([1, 2, 3]).tolist() == [2, np.inf, np.inf]
    with pytest.raises(ValueError, match="stay below 2"):
        Exponential(2).twist(2)
