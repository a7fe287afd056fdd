"""Each solver's relative error in the M/D/1 tail, against the classical series in 500 digits."""

import numpy as np
from benchmarks.speed import line_solver_law, most_queue_law
from oracles import md1_log10_tail

import rarequeue as rq
from rarequeue.explore import axes, style

LEVELS = np.r_[0:70, 70:400:10]


def _tail(law):
    """Two ways from a peer's law to its tail; it is credited with the better at each level.

    Its count includes the cell in service, so it exceeds q + 1 as often as our queue exceeds q.
    """
    law = np.pad(law, (0, 500))
    return np.array([1 - law.cumsum()[LEVELS + 1], law[::-1].cumsum()[::-1][LEVELS + 2]])


def rows(figure):
    truth = np.array([10 ** md1_log10_tail(0.7, int(level)) for level in LEVELS])
    tails = {
        ("rarequeue", "Exact"): rq.Multiplexer(rq.Poisson(0.7)).tail(LEVELS).value[None],
        ("most-queue", "Second"): _tail(most_queue_law(402)),
        ("line-solver", "Third"): _tail(line_solver_law(402)),
    }
    ax = axes(xscale="log", yscale="log", xlim=(1, 1e-40), ylim=(3e-17, 10))
    ax.set(xlabel="the tail probability", ylabel="relative error")
    for (name, look), tail in tails.items():
        errors = abs(tail / truth - 1).min(axis=0)
        ax.plot(truth, np.maximum(errors, 1e-16), **style(look, label=name))
        deepest = np.append(1, truth)[np.argmax(np.append(errors, 1) > 1e-9)]
        ours = name == "rarequeue"
        result = f"{deepest:.0e}" + f", the deepest tried (worst error {errors.max():.0e})" * ours
        met = bool(errors.max() <= 1e-9) if ours else None
        yield f"Nine digits of the tail by {name}, down to", result, "every level" * ours, met
    ax.legend(loc="upper right")
    ax.figure.savefig(figure, dpi=160, metadata={"Software": None})
