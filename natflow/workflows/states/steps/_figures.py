"""The figures of the states workflow."""

from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import FigureStep, StepInputs, input_file
from natflow.io._tables import read_result_table
from natflow.workflows.states.steps._clustering import STATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLAIN = (
    "timeline",
    "null",
    "courses",
    "consensus",
    "selection",
    "transitions",
    "correlations",
    "pls",
)
_ON_BRAIN = ("key_edges", "states")


class _FigureInputs(StepInputs):
    kind = traits.Enum(*_PLAIN, *_ON_BRAIN, mandatory=True, desc="which figure to draw")
    sequences = input_file("states of each run: timeline, transitions", mandatory=False)
    windows = input_file("significant windows: timeline, null, courses", mandatory=False)
    regressors = input_file("regressors in windows: timeline, optional", mandatory=False)
    table = input_file("the table that the figure is named after", mandatory=False)
    scores = input_file("the scores' saliences: pls", mandatory=False)
    weights = input_file("latent weights: pls", mandatory=False)
    states = input_file(f"{STATES}: states", mandatory=False)
    space = input_file("the space: key_edges, states", mandatory=False)
    alpha = traits.Float(desc="level at which correlations are marked")


class StatesFigure(FigureStep):
    input_spec = _FigureInputs

    def _draw(self) -> "Figure":
        from natflow.spaces._mni import is_mni
        from natflow.spaces._space import read_space
        from natflow.workflows.states.report import _brains as _states_brains
        from natflow.workflows.states.report import _figures as _states_figures

        given: dict[str, Any] = {}
        for name in ("sequences", "windows", "regressors", "table", "scores", "weights"):
            if path := self._optional(name):
                given[name] = read_result_table(path)
        if self._optional("alpha") is not None:
            given["alpha"] = self.inputs.alpha
        if self._optional("states"):
            given["states"] = np.load(self.inputs.states)
        if self.inputs.kind in _PLAIN:
            return getattr(_states_figures, f"draw_{self.inputs.kind}")(**given)
        space = read_space(self.inputs.space)
        layout = space.layout or space
        places = space.coordinates() if layout.kind != "volume" or is_mni(layout) else None
        brain = _states_brains.Regions(space.n_features, places)
        return getattr(_states_brains, f"draw_{self.inputs.kind}")(regions=brain, **given)
