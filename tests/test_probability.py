from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import rarequeue as rq

MD1 = rq.Multiplexer(rq.Poisson(0.7))
BANK = rq.MulticlassQueue([0.05, 0.2], [0.2, 0.55])


@pytest.mark.parametrize(
    "levels",
    [
        [9, 3, 9],
        (9.0, Fraction(3), np.int8(9)),
        pd.Series([9, 3, 9], index=[5, 6, 7]),
        pd.array([9, 3, 9], dtype="Int64"),
        np.array([[9, 3], [3, 1]]),
        range(9, 2, -3),
        [],
    ],
    ids=type,
)
@pytest.mark.parametrize("method", [rq.Exact(), rq.Importance(rng=1)])
def test_answers_are_shaped_like_the_levels(levels, method):
    answer, array = MD1.tail(levels, method), np.array(levels, dtype=float)
    assert answer.value.shape == answer.log10.shape == answer.stderr.shape == array.shape
    np.testing.assert_allclose(
        answer.value.ravel(), [MD1.tail(q).value for q in array.flat], rtol=0.1
    )
    assert "\n" not in repr(answer)
    assert answer._repr_html_().count("<tr>") == array.size + 1


def test_one_exact_value():
    answer = MD1.tail(Fraction(79, 2))
    assert isinstance(answer.value, float)
    assert float(answer) == answer.value == MD1.tail(39).value
    assert (answer.stderr, answer.samples, answer.steps) == (0, 0, 0)
    assert answer.interval() == (answer.value, answer.value)
    assert answer.seconds > 0


def test_with_many_hits_the_interval_is_the_normal_one():
    run = MD1.tail(39, rq.Importance(samples=10**5, rng=1))
    for confidence, z in ((0.95, 1.96), (0.5, 0.6745)):
        half = (np.array(run.interval(confidence)) - run.value) / run.stderr
        np.testing.assert_allclose(half, [-z, z], rtol=2e-3)
    assert run.steps > 39 * run.samples


def test_indexing():
    answer = BANK.overflow_mix([(3, 12), (15, 0), (1, 1)])
    assert answer[1].at.tolist() == [15, 0]
    assert [float(each) for each in answer] == answer.value.tolist()
    np.testing.assert_array_equal(answer[::2], answer.value[::2])
    with pytest.raises(TypeError, match=r"\.value"):
        float(answer)


def test_plots():
    ax = MD1.tail([5, 1, 3], rq.Importance(rng=1)).plot(label="mine")
    assert (ax.get_yscale(), ax.lines[0].get_label()) == ("log", "mine")
    assert ax.lines[0].get_xdata().tolist() == [1, 3, 5]
    deep = MD1.tail([1000, 2000])
    np.testing.assert_allclose(deep.plot().lines[0].get_ydata(), deep.log10)
    assert deep.plot(ax).get_yscale() == "log"
    assert ax.lines[1].get_ydata()[0] / deep.value[0] == pytest.approx(1)
    plt.close("all")
