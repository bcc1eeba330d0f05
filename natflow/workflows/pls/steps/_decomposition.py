"""The steps of PLS that work on its small results: the SVD, inference, maps and figures."""

from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    FigureStep,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LVS = "the latent variables, from pls_svd"


def _read(path: str) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return dict(archive)


class PlsSvdInputs(StepInputs):
    means = input_files("each condition's mean correlation (.npy maps)")
    conditions = traits.List(traits.Str, mandatory=True, desc="the conditions' names")
    contrasts = traits.List(
        traits.List(traits.Float), desc="a row of weights per condition; by default the identity"
    )
    contrast_names = traits.List(traits.Str, desc="the contrasts' names")


class PlsSvdOutputs(StepOutputs):
    lvs = output_file("conditions, contrasts, design (U), singular (S) and brain (V') (.npz)")
    contrasts = output_file("the contrast matrix (.tsv)")
    design_lvs = output_file("each contrast's salience in each LV (.tsv)")


class PlsSvd(Step):
    input_spec = PlsSvdInputs
    output_spec = PlsSvdOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decomposition._pls_conditions import condition_pls

        conditions = list(self.inputs.conditions)
        means = np.stack([np.load(path) for path in self.inputs.means])
        contrasts = np.array(self._optional("contrasts") or np.eye(len(means)))
        numbered = [f"contrast{k + 1}" for k in range(contrasts.shape[1])]
        names = list(self._optional("contrast_names") or numbered)
        if not np.isfinite(means).all(axis=0).any():
            raise InputError(
                "no feature has a usable series in every condition: all are flat or have missing "
                "values; check the runs and the mask"
            )
        lvs = condition_pls(means, contrasts)
        matrix = pd.DataFrame(contrasts, columns=names)
        matrix.insert(0, "condition", conditions, allow_duplicates=True)
        design = {f"lv{lv}": column for lv, column in enumerate(lvs.design.T, 1)}
        return {
            "lvs": self._save_arrays(
                "lvs", conditions=conditions, contrasts=contrasts, **vars(lvs)
            ),
            "contrasts": self._save_table("contrasts", matrix),
            "design_lvs": self._save_table("design_lvs", pd.DataFrame({"name": names, **design})),
        }


class PlsInferenceInputs(StepInputs):
    lvs = input_file(_LVS)
    nulls = input_files("every chunk of the null, from pls_null")
    samples = input_files("every chunk of the bootstrap, from pls_bootstrap")
    as_published = traits.Bool(False, usedefault=True, desc="read pseudo-Z as normal, not as t")


class PlsInferenceOutputs(StepOutputs):
    lv_table = output_file("each LV's singular value, share, p and split-half agreement (.tsv)")
    design_scores = output_file("each LV's design scores, with SD and 95% interval (.tsv)")
    brain_lvs = output_file("salience, pseudo_z and p, each LVs x features (.npz)")
    counts = output_file("how many draws, samples, splits and features were used (.json)")


def _whole_null(paths: list[str]) -> np.ndarray:
    """Add up chunks, each of which covers some of the draws at some of the features."""
    whole = None
    for chunk in map(_read, paths):
        first, grams = int(chunk["first_draw"]), chunk["grams"]
        whole = grams[:0] if whole is None else whole
        whole = np.pad(whole, [(0, max(first + len(grams) - len(whole), 0)), (0, 0), (0, 0)])
        whole[first : first + len(grams)] += grams
    assert whole is not None
    return whole


def _whole_bootstrap(paths: list[str]) -> dict[str, Any]:
    whole: dict[str, Any] = {"grams": 0, "half_grams": 0}
    chunks = {}
    for chunk in map(_read, paths):
        whole = {name: total + chunk.pop(name) for name, total in whole.items()}
        chunks[int(chunk["chunk"])] = chunk
    for name in ("pseudo_z", "n_people"):
        whole[name] = np.hstack([chunks[index][name] for index in sorted(chunks)])
    return whole


class PlsInference(Step):
    input_spec = PlsInferenceInputs
    output_spec = PlsInferenceOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decomposition._pls_people import pseudo_z_p

        lvs = _read(self.inputs.lvs)
        null, samples = _whole_null(self.inputs.nulls), _whole_bootstrap(self.inputs.samples)
        if samples["pseudo_z"].shape != lvs["brain"].shape:
            raise InputError("pls_inference needs every chunk of the bootstrap, each once")
        p = pseudo_z_p(samples["pseudo_z"], samples["n_people"], self.inputs.as_published)
        counts = {
            "draws": len(null),
            "bootstraps": len(samples["grams"]),
            "splits": len(samples["half_grams"]),
            "features": int(np.isfinite(lvs["brain"][0]).sum()),
        }
        return {
            "lv_table": self._lv_table(lvs, null, samples["half_grams"]),
            "design_scores": self._design_scores(lvs, samples["grams"]),
            "brain_lvs": self._save_arrays(
                "brain_lvs", salience=lvs["brain"], pseudo_z=samples["pseudo_z"], p=p
            ),
            "counts": self._save_json("counts", counts),
        }

    def _lv_table(self, lvs: dict[str, np.ndarray], null: np.ndarray, halves: np.ndarray) -> str:
        import pandas as pd

        from natflow.methods.decomposition._pls import lv_p_values, singular_values
        from natflow.methods.decomposition._pls_people import half_agreement

        contrasts, singular = lvs["contrasts"], lvs["singular"]
        chance = singular_values(contrasts.T @ null @ contrasts)[:, : len(singular)]
        agreement = np.full((1, len(singular)), np.nan)
        if len(halves):
            agreement = half_agreement(halves, contrasts, len(singular))
        table = {
            "lv": np.arange(1, len(singular) + 1),
            "singular_value": singular,
            "explained": singular**2 / np.sum(singular**2),
            "p": lv_p_values(singular, chance),
            "null_95": np.percentile(chance, 95, axis=0),
            "split_half": np.median(agreement, axis=0),
            "split_half_5": np.percentile(agreement, 5, axis=0),
        }
        return self._save_table("lvs", pd.DataFrame(table))

    def _design_scores(self, lvs: dict[str, np.ndarray], grams: np.ndarray) -> str:
        import pandas as pd

        from natflow.methods.decomposition._pls import aligned_designs

        contrasts, design = lvs["contrasts"], lvs["design"]
        sampled = contrasts @ aligned_designs(contrasts.T @ grams @ contrasts, design)
        low, high = np.percentile(sampled, [2.5, 97.5], axis=0)
        values = {"score": contrasts @ design, "sd": sampled.std(axis=0, ddof=1)}
        table = {
            "lv": np.repeat(np.arange(1, design.shape[1] + 1), len(contrasts)),
            "condition": np.tile(lvs["conditions"], design.shape[1]),
            **{
                name: each.T.ravel() for name, each in (values | {"low": low, "high": high}).items()
            },
        }
        return self._save_table("design_scores", pd.DataFrame(table))


class PlsBrainLvInputs(StepInputs):
    brain_lvs = input_file("all brain LVs, from pls_inference")
    lv = traits.Int(1, usedefault=True, desc="which LV, counted from 1")


class PlsBrainLvOutputs(StepOutputs):
    salience = output_file("the brain LV, of unit norm (.npy map)")
    pseudo_z = output_file("the salience over its bootstrap SD (.npy map)")
    p = output_file("the two-sided p of the pseudo-Z (.npy map)")


class PlsBrainLv(Step):
    input_spec = PlsBrainLvInputs
    output_spec = PlsBrainLvOutputs

    def _compute(self) -> dict[str, Any]:
        lv = self.inputs.lv
        # Conditions that repeat each other leave fewer LVs than the graph was built for.
        return {
            name: self._save_array(name, maps[lv - 1] if lv <= len(maps) else maps[0] * np.nan)
            for name, maps in _read(self.inputs.brain_lvs).items()
        }


class PlsLvFigureInputs(StepInputs):
    lv_table = input_file("the table of LVs, from pls_inference")


class PlsLvFigure(FigureStep):
    input_spec = PlsLvFigureInputs

    def _draw(self) -> "Figure":
        from natflow.io._tables import read_result_table
        from natflow.workflows.pls.report._figures import lv_figure

        return lv_figure(read_result_table(self.inputs.lv_table))


class PlsScoreFigureInputs(StepInputs):
    design_scores = input_file("the design scores, from pls_inference")
    lv = traits.Int(1, usedefault=True, desc="which LV, counted from 1")


class PlsScoreFigure(FigureStep):
    input_spec = PlsScoreFigureInputs

    def _draw(self) -> "Figure":
        from natflow.io._tables import read_result_table
        from natflow.workflows.pls.report._figures import score_figure

        scores = read_result_table(self.inputs.design_scores)
        return score_figure(scores[scores["lv"] == self.inputs.lv], self.inputs.lv)
