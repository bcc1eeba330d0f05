"""Linking states to the film's regressors and to people's scores."""

from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_file, output_file
from natflow.io._tables import read_result_table
from natflow.methods.clustering._course_correlation import (
    shift_correlations,
    shuffle_correlations,
    windowed_regressor,
)
from natflow.methods.clustering._state_metrics import expression, mean_by_person
from natflow.methods.connectivity._isfc import number_names
from natflow.methods.correlation._isc import unit_series
from natflow.methods.decomposition._pls import (
    LatentVariables,
    lv_p_values,
    score_pls,
    score_pls_bootstrap,
    score_pls_null,
)
from natflow.workflows.states.steps._metrics import RunInputs, window_times

if TYPE_CHECKING:
    from pandas import DataFrame

_COURSES = "a row per window; its time, then a column per course (.tsv)"
_DATA = "state expression and scores of the people who have all scores (.npz)"


class _RegressorsInputs(StepInputs):
    ratings = traits.Dict(
        traits.Str,
        traits.List(traits.Tuple(input_file(""), traits.Int, traits.Int)),
        mandatory=True,
        desc="for each column, the tables to average: (file, first volume kept, volumes in all)",
    )
    n_volumes = traits.Int(mandatory=True, desc="volumes that each run keeps")
    tr = traits.Float(mandatory=True, desc="seconds between volumes")
    window = traits.Int(mandatory=True, desc="volumes in a window")
    step = traits.Int(1, usedefault=True, desc="volumes from one window to the next")
    lag = traits.Float(5.0, usedefault=True, desc="haemodynamic delay, in seconds")


class _RegressorsOutputs(StepOutputs):
    regressors = output_file(_COURSES)


class WindowRegressors(Step):
    input_spec = _RegressorsInputs
    output_spec = _RegressorsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.study._ratings import read_ratings

        inputs, columns = self.inputs, {}
        for name, sources in inputs.ratings.items():
            ratings = [
                read_ratings(
                    path,
                    name,
                    n_volumes=inputs.n_volumes,
                    tr=inputs.tr,
                    start=start,
                    file_volumes=length,
                )
                for path, start, length in sources
            ]
            mean = pd.DataFrame(ratings).mean().to_numpy()
            columns[name] = windowed_regressor(
                mean, inputs.window, inputs.step, inputs.lag / inputs.tr
            )
        table = pd.DataFrame(columns)
        table.insert(0, "time", inputs.tr * (inputs.window / 2 + inputs.step * table.index))
        return {"regressors": self._save_table("regressors", table)}


class _CorrelateInputs(StepInputs):
    courses = input_file(_COURSES)
    regressors = input_file(_COURSES)
    as_published = traits.Bool(
        False, usedefault=True, desc="shuffle time points instead of shifting"
    )
    draws = traits.Int(998, usedefault=True, desc="least number of shuffles")
    seed = traits.Int(0, usedefault=True, desc="seed of the shuffles")


class _CorrelateOutputs(StepOutputs):
    table = output_file("r and family-wise p for each course and regressor (.tsv)")


class CorrelateRegressors(Step):
    input_spec = _CorrelateInputs
    output_spec = _CorrelateOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        inputs = self.inputs
        courses, regressors = (
            read_result_table(path).iloc[:, 1:] for path in (inputs.courses, inputs.regressors)
        )
        x, y = courses.to_numpy(float), regressors.to_numpy(float)
        if inputs.as_published:
            r, p = shuffle_correlations(x, y, inputs.draws, inputs.seed)
        else:
            r, p = shift_correlations(x, y)
        pairs = pd.MultiIndex.from_product([courses.columns, regressors.columns])
        table = pairs.to_frame(index=False, name=["course", "regressor"])
        return {"table": self._save_table("r", table.assign(r=r.ravel(), p_fwe=p.ravel()))}


class _ExpressionInputs(RunInputs):
    participants = input_file("table of subjects' scores")
    columns = traits.List(traits.Str, mandatory=True, desc="the scores")
    included = traits.List(traits.Str, desc="the subjects to use; all if not given")
    by_run = traits.Bool(False, usedefault=True, desc="a row per run, instead of per person")


class _ExpressionOutputs(StepOutputs):
    data = output_file(_DATA)


class StateExpression(Step):
    input_spec = _ExpressionInputs
    output_spec = _ExpressionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.study._participants import read_participants

        inputs, labels = self.inputs, np.load(self.inputs.labels)
        subjects = np.array(inputs.subjects)
        scores = read_participants(inputs.participants).scores(inputs.subjects, inputs.columns)
        runs = np.isin(subjects, self._optional("included") or subjects) & ~np.isnan(scores).any(1)
        rows = np.arange(runs.sum()) if inputs.by_run else number_names(subjects[runs].tolist())
        first_runs = np.flatnonzero(runs)[np.unique(rows, return_index=True)[1]]
        data = self._save_arrays(
            "data",
            expression=mean_by_person(expression(labels[runs], int(labels.max()) + 1), rows),
            scores=scores[first_runs],
            subjects=subjects[first_runs],
            columns=np.array(inputs.columns),
            times=window_times(self, labels.shape[1]),
        )
        return {"data": data}


class _PlsData:
    """The expression as (people, window x state), without the cells in which nobody differs."""

    def __init__(self, path: str) -> None:
        with np.load(path) as stored:
            whole, self.scores = stored["expression"], stored["scores"]
            self.subjects, self.columns, self.times = (
                stored[name] for name in ("subjects", "columns", "times")
            )
        self.varies = np.ptp(whole, axis=0) > 0
        self.brain = whole[:, self.varies]
        # People who all pass through the same states leave no mode to find.
        none = LatentVariables(np.empty((len(self.columns), 0)), np.empty(0), np.empty((0, 0)))
        self.lvs = score_pls(self.brain, self.scores) if self.varies.any() else none

    def table(self, names: tuple[str, np.ndarray], **values: np.ndarray) -> "DataFrame":
        """Return a row per LV and name, from (names, L) values."""
        import pandas as pd

        n_lvs = len(self.lvs.singular)
        about = {
            "lv": np.arange(n_lvs).repeat(len(names[1])) + 1,
            names[0]: np.tile(names[1], n_lvs),
        }
        return pd.DataFrame(about | {name: each.T.ravel() for name, each in values.items()})


class _PlsInputs(StepInputs):
    data = input_file(_DATA)
    draws = traits.Int(998, usedefault=True, desc="resamples of the people")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _PlsOutputs(StepOutputs):
    lvs = output_file("singular value, share explained and permutation p of each LV (.tsv)")
    weights = output_file("each person's latent weights (.tsv)")
    courses = output_file("each state's salience over time in the first LV (.tsv)")


class StatePls(Step):
    input_spec = _PlsInputs
    output_spec = _PlsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        data = _PlsData(self.inputs.data)
        lvs = data.lvs
        null = score_pls_null(data.brain, data.scores, range(self.inputs.draws), self.inputs.seed)
        summary = {
            "lv": np.arange(len(lvs.singular)) + 1,
            "singular_value": lvs.singular,
            "explained": lvs.explained,
            "p": lv_p_values(lvs.singular, null),
        }
        brain, scores = (unit_series(x)[0] * np.sqrt(len(x) - 1) for x in (data.brain, data.scores))
        weights = data.table(
            ("subject", data.subjects),
            isfc_weight=brain @ np.nan_to_num(lvs.brain).T,
            score_weight=scores @ lvs.design,
        )
        saliences = np.zeros(data.varies.shape)
        saliences[data.varies] = lvs.brain[:1].ravel()
        courses = pd.DataFrame(saliences).rename(columns=lambda state: f"state {state + 1}")
        courses.insert(0, "time", data.times)
        return {
            "lvs": self._save_table("lvs", pd.DataFrame(summary)),
            "weights": self._save_table("weights", weights),
            "courses": self._save_table("courses", courses),
        }


class _BootstrapOutputs(StepOutputs):
    scores = output_file("the scores' saliences, with 95% intervals (.tsv)")
    states = output_file("the salience and bootstrap ratio of each state and window (.tsv)")


class StatePlsBootstrap(Step):
    input_spec = _PlsInputs
    output_spec = _BootstrapOutputs

    def _compute(self) -> dict[str, Any]:
        data = _PlsData(self.inputs.data)
        lvs, (windows, states) = data.lvs, np.nonzero(data.varies)
        scores = data.table(("name", data.columns), salience=lvs.design)
        cells = data.table(("state", states + 1), salience=lvs.brain.T)
        cells.insert(2, "time", np.tile(data.times[windows], len(lvs.singular)))
        if (draws := range(self.inputs.draws)) and lvs.singular.size:
            ratios, designs = score_pls_bootstrap(
                data.brain, data.scores, lvs.design, draws, self.inputs.seed
            )
            low, high = np.quantile(designs, [0.025, 0.975], axis=0)
            scores = scores.assign(low=low.T.ravel(), high=high.T.ravel())
            cells["bootstrap_ratio"] = ratios.ravel()
        return {
            "scores": self._save_table("scores", scores),
            "states": self._save_table("states", cells),
        }
