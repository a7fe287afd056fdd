"""The answer to every query."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import stdtrit

from rarequeue import _checks
from rarequeue.engine import Floats
from rarequeue.engine.tally import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLE_ROWS = 20
_CELL = 'style="padding: 0.25em 0.7em; text-align: right"'


def _plain(array: Floats) -> Any:
    return np.array(array) if np.ndim(array) else float(array)


def _format(log_value: float, digits: int = 3) -> str:
    """Print from the logarithm, so that what is below the smallest float still shows."""
    if not -700 > log_value > -np.inf:
        return f"{np.exp(log_value):.{digits}g}"
    exponent, fraction = divmod(log_value / np.log(10), 1)
    mantissa, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry)}"


@dataclass(frozen=True, eq=False, repr=False)
class Probability:
    """One probability or an array of them, with its error and its cost. Queries return these.

    >>> import rarequeue as rq
    >>> answer = rq.Multiplexer(rq.Poisson(0.7)).tail([39, 2000])
    >>> answer
    Probability([1.47e-12, 7.98e-588], Exact)
    >>> answer.log10.round(5).tolist()
    [-11.8316, -587.09798]
    """

    _estimate: Estimate
    _at: Floats
    _method: str
    _axes: tuple[str, str]  # what the levels are, and what the values are
    _seconds: float

    @property
    def at(self) -> Any:
        """The levels that were asked for."""
        return _plain(self._at)

    @property
    def method(self) -> str:
        """The name of the method that answered."""
        return self._method

    @property
    def value(self) -> Any:
        """A float, or an array shaped like the levels. It underflows to 0 below 1e-308."""
        return _plain(np.exp(self._estimate.log_value))

    @property
    def log10(self) -> Any:
        """The base-10 logarithm of the value, which stays right however small that is."""
        return _plain(self._estimate.log_value / np.log(10))

    @property
    def stderr(self) -> Any:
        """The standard error of the value: 0 where nothing was simulated."""
        return _plain(np.exp(self._estimate.log_stderr))

    @property
    def samples(self) -> int:
        """The independent paths or busy periods simulated, or the length of a long run."""
        return self._estimate.samples

    @property
    def steps(self) -> int:
        """The slots or events simulated, warm-up included."""
        return self._estimate.steps

    @property
    def seconds(self) -> float:
        """The time that the answer took, by the wall clock."""
        return self._seconds

    def _log_interval(self, confidence: float) -> tuple[Floats, Floats]:
        if not 0 < _checks.number("confidence", confidence) < 1:
            raise ValueError(f"confidence={confidence!r} must lie between 0 and 1, as 0.95 does")
        outside = (1 - float(confidence)) / 2
        log_value, log_stderr = self._estimate.log_value, self._estimate.log_stderr
        hit = log_value != -np.inf
        relative = np.exp(log_stderr - np.where(hit, log_value, 0))
        reach = 2 * np.arcsinh(-stdtrit(min(self._estimate.freedom, 1e9), outside) * relative / 2)
        high = np.where(hit, log_value + reach, log_stderr + np.log(-np.log(outside)))
        return np.minimum(log_value - reach, 0), np.minimum(high, np.maximum(log_value, 0))

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        r"""The confidence interval `(low, high)`.

        It holds the p with :math:`(\hat p - p)^2 \le t^2 s^2 p / \hat p`, for the standard error s
        and Student's t. That is :math:`\hat p \pm t s` when the hits are many, and it leans upwards
        when they are few, as a rare event's interval should. With no hits in n independent samples
        it runs from 0 to about 3.7 / n.
        """
        low, high = self._log_interval(confidence)
        return _plain(np.exp(low)), _plain(np.exp(high))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the values against the levels on a logarithmic axis, with their 95% intervals.

        Keywords go to matplotlib, and override the method's usual colour, line and label.
        """
        from rarequeue.explore._curves import plot_probability

        return plot_probability(self, ax, **style)

    def __getitem__(self, index: Any) -> "Probability":
        """The answers at some of the levels, picked as from an array, with the run's cost."""
        whole = self._estimate
        logs, errors = np.asarray(whole.log_value[index]), np.asarray(whole.log_stderr[index])
        picked = np.arange(whole.log_value.size).reshape(whole.log_value.shape)[index]
        at = self._at.reshape(-1, *self._at.shape[whole.log_value.ndim :])[picked]
        part = replace(whole, log_value=logs, log_stderr=errors)
        return replace(self, _estimate=part, _at=np.asarray(at))

    def __iter__(self) -> Iterator["Probability"]:
        return map(self.__getitem__, range(len(self._estimate.log_value)))

    def __float__(self) -> float:
        if self._estimate.log_value.size != 1:
            raise TypeError("this Probability does not hold exactly one value: use .value")
        return float(np.exp(self._estimate.log_value.item()))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.value, dtype=dtype)

    def __format__(self, specification: str) -> str:
        return format(float(self), specification) if specification else repr(self)

    def _source(self) -> str:
        return self._method + (f", {self.samples:,} samples" if self.samples else "")

    def __repr__(self) -> str:
        logs, errors = self._estimate.log_value, self._estimate.log_stderr
        items = []
        for index in range(logs.size) if logs.size <= 6 else (0, 1, -2, -1):
            value, error = logs.flat[index], errors.flat[index]
            if value == -np.inf and error > -np.inf:
                items.append(f"no hits, < {_format(self._log_interval(0.95)[1].flat[index], 2)}")
            else:
                items.append(
                    _format(value) + (f" ± {_format(error, 2)}" if error > -np.inf else "")
                )
        if logs.size > 6:
            items.insert(2, "...")
        text = f"[{', '.join(items)}]" if logs.ndim else items[0]
        return f"Probability({text}, {self._source()})"

    def _repr_html_(self) -> str:
        logs = self._estimate.log_value.ravel()
        simulated = bool((self._estimate.log_stderr > -np.inf).any())
        low, high = (side.ravel() for side in self._log_interval(0.95))
        levels = self._at.reshape(len(logs), -1) if len(logs) else self._at

        def row(cells: list[str], tag: str = "td") -> str:
            return (
                "<tr>"
                + "".join(f"<{tag} {_CELL}>{escape(cell)}</{tag}>" for cell in cells)
                + "</tr>"
            )

        def line(i: int) -> str:
            cells = [
                ", ".join(f"{x:.10g}" for x in levels[i]),
                _format(logs[i], 4 if simulated else 6),
            ]
            return row(cells + simulated * [f"{_format(low[i])} to {_format(high[i])}"])

        if len(logs) <= _TABLE_ROWS:
            body = [line(i) for i in range(len(logs))]
        else:
            body = [*map(line, range(5)), row(["…"] * (2 + simulated)), *map(line, range(-5, 0))]
        head = row([*self._axes] + simulated * ["95% interval"], "th")
        return (
            f'<table class="dataframe"><caption>{escape(self._source())}</caption>'
            f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
        )
