"""How long a service, or the gap between two arrivals, takes."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rarequeue import _checks
from rarequeue._value import Value
from rarequeue.engine import Floats, log, log_sum
from rarequeue.engine.customers import ATOM, GAMMA, UNIFORM


class Distribution(Value, ABC):
    """A law of times that are never negative, with a moment generating function.

    The private methods take theta together with its `room` below `_limit`. At low load the optimal
    theta lies so near that limit that the difference cannot be had by subtracting.
    """

    @property
    def _limit(self) -> float:
        return np.inf

    @property
    @abstractmethod
    def _support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def _table(self) -> Floats:
        """The law as the compiled samplers read it."""

    @abstractmethod
    def _log_mgf(self, theta: float, room: float) -> float: ...

    @abstractmethod
    def _twist(self, theta: float, room: float) -> Self: ...

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean time."""

    def mgf(self, theta: ArrayLike) -> Any:
        r""":math:`M(\theta) = E\,e^{\theta X}`, which is infinite where the integral diverges."""
        thetas = _checks.numbers("theta", theta)
        logs = [
            self._log_mgf(t, self._limit - t) if t < self._limit else np.inf for t in thetas.flat
        ]
        with np.errstate(over="ignore"):
            values = np.exp(logs).reshape(thetas.shape)
        return values if values.ndim else float(values)

    def twist(self, theta: float) -> Self:
        r"""The law whose density is this one's times :math:`e^{\theta x} / M(\theta)`."""
        if (theta := _checks.number("theta", theta)) >= self._limit:
            raise ValueError(
                f"theta={theta:g} makes the MGF of {self!r} infinite: stay below {self._limit:g}"
            )
        return self._twist(theta, self._limit - theta)


def _log_mixture(probs: Floats, logs: Floats) -> float:
    if abs(logs).max() < 1:
        return float(np.log1p(probs @ np.expm1(logs)))
    return float(log_sum(log(probs) + logs))


def _reweighted(probs: Floats, logs: Floats) -> Floats:
    return np.asarray(np.exp(log(probs) + logs - log_sum(log(probs) + logs)))


def _rows(probs: Floats, kind: float, *parameters: Floats | float) -> Floats:
    return np.column_stack(np.broadcast_arrays(probs.cumsum(), kind, *parameters))


class _Atoms(Distribution):
    @property
    @abstractmethod
    def _atoms(self) -> tuple[Floats, Floats]:
        """The values and their probabilities."""

    @property
    def _support(self) -> tuple[float, float]:
        values, probs = self._atoms
        return float(values[probs > 0].min()), float(values[probs > 0].max())

    @property
    def _table(self) -> Floats:
        values, probs = self._atoms
        return _rows(probs, ATOM, values, 0, 0)

    @property
    def mean(self) -> float:
        return float(np.dot(*self._atoms))

    def _log_mgf(self, theta: float, room: float) -> float:
        values, probs = self._atoms
        return _log_mixture(probs, theta * values)


class Deterministic(_Atoms):
    """Always `value`. No twist changes it.

    >>> Deterministic(2).twist(0.5)
    Deterministic(value=2.0)
    """

    value: float

    def __init__(self, value: float) -> None:
        self._set(value=_checks.positive("value", value))

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        return np.array([self.value]), np.ones(1)

    def _twist(self, theta: float, room: float) -> Self:
        return self


class Discrete(_Atoms):
    """``values[i]`` with the probability ``probs[i]``.

    >>> Discrete([1, 3], [0.75, 0.25]).mean
    1.5
    """

    values: Floats
    probs: Floats

    def __init__(self, values: ArrayLike, probs: ArrayLike) -> None:
        values = _checks.vector("values", values)
        self._set(values=values, probs=_checks.law("probs", probs, len(values)))
        if not self.mean:
            raise ValueError(f"{self!r} is always 0: give some positive value a chance")

    @property
    def _atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.probs

    def _twist(self, theta: float, room: float) -> Self:
        return type(self)(self.values, _reweighted(self.probs, theta * self.values))


class _Gammas(Distribution):
    """A mixture of gamma laws of one shape."""

    @property
    @abstractmethod
    def _parts(self) -> tuple[Floats, float, Floats]:
        """The probabilities, none of them 0, the shape and the rates."""

    @property
    def _limit(self) -> float:
        return float(self._parts[2].min())

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def _table(self) -> Floats:
        probs, shape, rates = self._parts
        return _rows(probs, GAMMA, shape, rates, 0)

    @property
    def mean(self) -> float:
        probs, shape, rates = self._parts
        return float(probs @ (shape / rates))

    def _slowed(self, room: float) -> Floats:
        return self._parts[2] - self._limit + room

    def _part_logs(self, theta: float, room: float) -> Floats:
        _, shape, rates = self._parts
        near = -np.log1p(-np.minimum(theta / rates, 0.5))
        return shape * np.where(theta < rates / 2, near, np.log(rates / self._slowed(room)))

    def _log_mgf(self, theta: float, room: float) -> float:
        return _log_mixture(self._parts[0], self._part_logs(theta, room))


class Gamma(_Gammas):
    r"""The gamma law, with :math:`M(\theta) = (1 - \theta / \text{rate})^{-\text{shape}}`.

    >>> Gamma(shape=0.5, rate=2).twist(1.5)
    Gamma(shape=0.5, rate=0.5)
    """

    shape: float
    rate: float

    def __init__(self, shape: float, rate: float) -> None:
        self._set(shape=_checks.positive("shape", shape), rate=_checks.positive("rate", rate))

    @property
    def _parts(self) -> tuple[Floats, float, Floats]:
        return np.ones(1), self.shape, np.array([self.rate])

    def _twist(self, theta: float, room: float) -> Self:
        return type(self)(self.shape, room)


class Erlang(_Gammas):
    """The sum of `k` exponential stages, each of the given `rate`.

    >>> Erlang(k=3, rate=2).mean
    1.5
    """

    k: int
    rate: float

    def __init__(self, k: int, rate: float) -> None:
        self._set(k=_checks.whole("k", k, 1), rate=_checks.positive("rate", rate))

    @property
    def _parts(self) -> tuple[Floats, float, Floats]:
        return np.ones(1), self.k, np.array([self.rate])

    def _twist(self, theta: float, room: float) -> Self:
        return type(self)(self.k, room)


class Exponential(_Gammas):
    r"""The exponential law of mean 1 / `rate`. A twist lowers the rate by :math:`\theta`.

    >>> Exponential(1.0).twist(0.25)
    Exponential(rate=0.75)
    """

    rate: float

    def __init__(self, rate: float) -> None:
        self._set(rate=_checks.positive("rate", rate))

    @property
    def _parts(self) -> tuple[Floats, float, Floats]:
        return np.ones(1), 1, np.array([self.rate])

    def _twist(self, theta: float, room: float) -> Self:
        return type(self)(room)


class HyperExponential(_Gammas):
    """Exponential with the rate ``rates[i]``, where i is drawn with the probability ``probs[i]``.

    >>> HyperExponential([0.8, 0.2], [2.0, 0.5]).mean
    0.8
    """

    probs: Floats
    rates: Floats

    def __init__(self, probs: ArrayLike, rates: ArrayLike) -> None:
        rates = _checks.vector("rates", rates, zeros=False)
        self._set(probs=_checks.law("probs", probs, len(rates)), rates=rates)

    @property
    def _parts(self) -> tuple[Floats, float, Floats]:
        return self.probs[self.probs > 0], 1, self.rates[self.probs > 0]

    def _twist(self, theta: float, room: float) -> Self:
        probs, rates, used = self.probs.copy(), self.rates.copy(), self.probs > 0
        probs[used] = _reweighted(probs[used], self._part_logs(theta, room))
        rates[used] = self._slowed(room)
        return type(self)(probs, rates)


def _log_sinhc(x: float) -> float:
    """log(sinh(x) / x), without losing the small values or overflowing on the large."""
    if abs(x) < 0.05:
        return x**2 / 6 - x**4 / 180 + x**6 / 2835 - x**8 / 37800
    return float(abs(x) + np.log(-np.expm1(-2 * abs(x)) / (2 * abs(x))))


class Uniform(Distribution):
    r"""Uniform between `low` and `high`.

    Its twists have a density proportional to :math:`e^{\text{tilt}\,x}` on the same interval.

    >>> Uniform(0, 2).twist(0.5)
    Uniform(low=0.0, high=2.0, tilt=0.5)
    """

    low: float
    high: float
    tilt: float = 0.0

    def __init__(self, low: float, high: float, *, tilt: float = 0.0) -> None:
        low, high = _checks.number("low", low, 0), _checks.number("high", high)
        if high <= low:
            raise ValueError(
                f"high={high:g} must exceed low={low:g}; for one value use Deterministic"
            )
        tilt = _checks.number("tilt", tilt)
        self._set(low=low, high=high, **({"tilt": tilt} if tilt else {}))

    @property
    def _support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def _table(self) -> Floats:
        return _rows(np.ones(1), UNIFORM, self.low, self.high, self.tilt)

    @property
    def mean(self) -> float:
        half = (self.high - self.low) / 2
        x = self.tilt * half
        lean = x / 3 - x**3 / 45 if abs(x) < 1e-3 else float(1 / np.tanh(x) - 1 / x)
        return self.low + half * (1 + lean)

    def _log_mgf(self, theta: float, room: float) -> float:
        half = (self.high - self.low) / 2
        spread = _log_sinhc((self.tilt + theta) * half) - _log_sinhc(self.tilt * half)
        return theta * (self.low + half) + spread

    def _twist(self, theta: float, room: float) -> Self:
        return type(self)(self.low, self.high, tilt=self.tilt + theta)
