"""Draw the figure at the top of the README."""

import warnings
from pathlib import Path

import rarequeue as rq
from rarequeue.explore import axes


def main() -> None:
    mux = rq.Multiplexer(3 * rq.OnOff(p01=0.1, p10=0.3))
    ax = axes(height=3.1)
    mux.loss(range(141)).plot(ax)
    with warnings.catch_warnings(action="ignore", category=rq.SimulationWarning):
        mux.loss(range(0, 141, 10), rq.Crude(samples=10**7, rng=1)).plot(ax, markersize=9)
    mux.loss(range(0, 141, 10), rq.Importance(rng=1)).plot(ax)
    target = Path(__file__).parents[1] / "book" / "_static" / "loss.png"
    ax.get_figure(root=True).savefig(target, dpi=150, metadata={"Software": None})  # type: ignore[union-attr]


if __name__ == "__main__":
    main()
