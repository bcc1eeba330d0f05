"""The figures of the states workflow."""

import inspect
from collections.abc import Sequence
from typing import Any, Literal

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, FromTable, Rate
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.spaces._space import Space

Kind = Literal[
    "timeline",
    "courses",
    "null",
    "transitions",
    "matrices",
    "brains",
    "states",
    "key_edges",
    "kept_edges",
    "consensus",
    "selection",
    "correlations",
    "pls",
]


def _drawing(kind: Kind) -> Any:
    """Return the function that draws a figure. The cache sees only imports by statement."""
    from natflow.workflows.states.report import (
        _choice_figures,
        _edge_figures,
        _link_figures,
        _time_figures,
    )

    homes, name = (_time_figures, _edge_figures, _choice_figures, _link_figures), f"draw_{kind}"
    return next(getattr(home, name) for home in homes if hasattr(home, name))


@step({"figure": "The figure."}, needs=Needs(0.4, 0.05))
def states_figure(
    kind: Kind,
    table: FromTable | None = None,
    sequences: FromTable | None = None,
    windows: FromTable | None = None,
    regressors: FromTable | None = None,
    scores: FromTable | None = None,
    weights: FromTable | None = None,
    states: Array | None = None,
    space: Space | None = None,
    scenes: Sequence[float] = (),
    alpha: Rate | None = None,
) -> Outputs:
    """Draw one of the figures of the states workflow from its tables.

    Parameters
    ----------
    kind
        Which figure to draw.
    table
        The table that the figure is named after.
    sequences
        Each run's states, for timeline, transitions, matrices and brains.
    windows
        The significant windows, for timeline, courses and null.
    regressors
        The regressors in the windows, for timeline; optional.
    scores, weights
        The scores' saliences and the latent weights, for pls.
    states
        State x edge ISFC, for matrices, brains, states and kept_edges.
    space
        The space, for those and for key_edges.
    scenes
        Times to mark, in seconds, for timeline, courses and pls; optional.
    alpha
        The level at which correlations are marked.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if value is not None}
    draw = _drawing(kind)
    wanted = inspect.signature(draw).parameters
    for name, parameter in wanted.items():
        if name not in given and parameter.default is parameter.empty:
            raise InputError(f"states_figure: the kind {kind!r} needs the input '{name}'")
    return {"figure": draw(**{name: given[name] for name in wanted if name in given})}
