"""The pairs of subjects behind a map's strongest feature."""

import numpy as np

from natflow.interfaces._kinds import Array, FromNpz
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.spaces._space import Space

_MODEL_LABELS = {
    "nearest": "minus the distance between ranks",
    "mean": "mean of the two ranks",
    "pairs": "value in the matrix",
}


@step({"figure": "The figure."}, needs=Needs(0.2))
def pairs_figure(peak: FromNpz, space: Space, model: str, scores: Array | None = None) -> Outputs:
    """Draw all pairs' model and ISC at the strongest feature, and one against the other."""
    from natflow.report._findings import feature_names
    from natflow.report._style import BLUE, new_figure, short

    n = len(peak["isc"])
    order = np.arange(n) if scores is None else np.argsort(scores[peak["used"]], kind="stable")
    where = short(feature_names(space, peak["feature"][None])[0])
    where = (
        f"{'parcel' if space.kind == 'parcels' else 'vertex'} {where}" if where.isdigit() else where
    )
    figure = new_figure(2.9)
    left, middle, right = figure.subplots(1, 3)
    sorted_by = "Subject" + ", from low to high score" * (scores is not None)
    for axes, name, heading in ((left, "model", "Model"), (middle, "isc", f"ISC at {where}")):
        matrix = np.where(np.eye(n, dtype=bool), np.nan, peak[name][np.ix_(order, order)])
        image = axes.imshow(matrix, "viridis", extent=(0.5, n + 0.5, n + 0.5, 0.5))
        axes.set(title=heading, xlabel=sorted_by)
        axes.locator_params(integer=True, nbins=5)
        figure.colorbar(image, ax=axes, shrink=0.75).outline.set_visible(False)
    pairs = np.triu_indices(n, 1)
    look = {"s": 8, "color": BLUE, "linewidths": 0, "alpha": float(np.clip(12 / n, 0.1, 0.8))}
    right.scatter(peak["model"][pairs], peak["isc"][pairs], rasterized=n > 60, **look)
    right.set(xlabel=f"Model: {_MODEL_LABELS[model]}", ylabel="ISC of a pair")
    right.set_title(f"r = {peak['r']:.2f}")
    return {"figure": figure}
