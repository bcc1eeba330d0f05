"""The steps of PLS that work on its small results: the SVD, inference, maps and figures."""

from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Annotated

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Count, FileKind, FromNpz, FromTable, Map, Rate
from natflow.interfaces._node import SMALL, Needs
from natflow.interfaces._outputs import AsJson, AsNpz, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.decomposition._pls import LatentVariables
from natflow.methods.decomposition._pls_conditions import condition_pls
from natflow.methods.decomposition._pls_inference import Resamples, infer
from natflow.nodes.resampling._thresholds import keep_significant

# Read when its turn comes: all chunks together may not fit in memory.
Chunk = Annotated[Path, FileKind("a chunk (.npz)", ".npz", Path, keeps_path=True)]

_LV_COLUMNS = ("explained", "p", "null_95", "split_half", "split_half_5", "stretch_p")


@step(
    {
        "lvs": "The conditions, their means, the contrasts, design (U), singular (S), brain (V').",
        "contrasts": "The contrast matrix.",
        "design_lvs": "Each contrast's salience in each LV.",
    },
    needs=Needs(0.1, small=True),
)
def pls_svd(
    means: list[Map],
    conditions: list[str],
    contrasts: list[list[float]] | None = None,
    contrast_names: list[str] | None = None,
) -> Outputs:
    """Decompose the contrasts of the conditions' means into latent variables (LVs).

    Parameters
    ----------
    means, conditions
        Each condition's mean correlation, and its name.
    contrasts
        A row of weights for each condition; by default one column per condition.
    contrast_names
        The contrasts' names.
    """
    import pandas as pd

    weights = np.array(contrasts or np.eye(len(means)), float)
    names = contrast_names or [f"contrast{k + 1}" for k in range(weights.shape[1])]
    if not np.isfinite(means).all(axis=0).any():
        raise InputError(
            "no feature has a usable series in every condition: all are flat or have missing "
            "values; check the runs and the mask"
        )
    lvs = condition_pls(means, weights)
    matrix = pd.DataFrame(weights, columns=names)
    matrix.insert(0, "condition", conditions, allow_duplicates=True)
    design = {f"lv{lv}": column for lv, column in enumerate(lvs.design.T, 1)}
    return {
        "lvs": AsNpz(conditions=conditions, means=means, contrasts=weights, **vars(lvs)),
        "contrasts": matrix,
        "design_lvs": pd.DataFrame({"name": names, **design}),
    }


def _read(path: Path, *names: str) -> list[np.ndarray]:
    with np.load(path) as archive:
        return [archive[name] for name in names]


def _whole_null(paths: list[Path], n_conditions: int) -> np.ndarray:
    """Add up chunks, each of which covers some of the draws at some of the features."""
    whole = np.zeros((0, n_conditions, n_conditions))
    for first, grams in (_read(path, "first_draw", "grams") for path in paths):
        whole = np.pad(whole, [(0, max(first + len(grams) - len(whole), 0)), (0, 0), (0, 0)])
        whole[first : first + len(grams)] += grams
    return whole


def _whole_bootstrap(paths: list[Path]) -> Resamples:
    names = [field.name for field in fields(Resamples)]
    in_order = sorted(paths, key=lambda path: int(_read(path, "chunk")[0]))
    return reduce(Resamples.followed_by, (Resamples(*_read(path, *names)) for path in in_order))


@step(
    {
        "lv_table": "Each LV's singular value, its share, and its three tests.",
        "design_scores": "Each LV's design scores, with their SD and 95% interval.",
        "brain_lvs": "The salience, pseudo_z and p, each LVs x features.",
        "counts": "How many draws, samples, splits, stretches and features were used.",
    },
    needs=Needs(0.5),
)
def pls_inference(
    lvs: FromNpz, nulls: list[Chunk], samples: list[Chunk], as_published: bool = False
) -> Outputs:
    """Join the chunks into each LV's tests, design scores with intervals, and pseudo-Z.

    Parameters
    ----------
    lvs
        The latent variables, from ``pls_svd``.
    nulls, samples
        Every chunk of ``pls_null``, and of ``pls_bootstrap``.
    as_published
        Read pseudo-Z as normal, not as t.
    """
    import pandas as pd

    names, contrasts = lvs["conditions"].tolist(), lvs["contrasts"]
    null, whole = _whole_null(nulls, len(names)), _whole_bootstrap(samples)
    if whole.pseudo_z.shape != lvs["brain"].shape:
        raise InputError("pls_inference needs every chunk of the bootstrap, each once")
    fit = LatentVariables(lvs["design"], lvs["singular"], lvs["brain"])
    pls = infer(names, contrasts, fit, null, whole, as_published)
    numbers = 1 + np.arange(len(fit.singular))
    tests = {name: getattr(pls, name) for name in _LV_COLUMNS}
    scores = {"lv": np.repeat(numbers, len(names)), "condition": np.tile(names, len(numbers))}
    scores["score"] = pls.design_scores.T.ravel()
    scores |= {name: getattr(pls, f"design_{name}").T.ravel() for name in ("sd", "low", "high")}
    counts = {
        "draws": len(null),
        "bootstraps": len(whole.grams),
        "splits": len(whole.half_grams),
        "stretches": len(whole.stretch_gram) // len(names),
        "features": int(np.isfinite(fit.brain[0]).sum()),
    }
    return {
        "lv_table": pd.DataFrame({"lv": numbers, "singular_value": fit.singular, **tests}),
        "design_scores": pd.DataFrame(scores),
        "brain_lvs": AsNpz(salience=pls.salience, pseudo_z=pls.pseudo_z, p=pls.pseudo_z_p),
        "counts": AsJson(counts),
    }


@step(
    {
        "salience": MapOutput("The brain LV, of unit norm."),
        "pseudo_z": MapOutput("The salience over its bootstrap SD."),
        "p": MapOutput("The two-sided p of the pseudo-Z."),
    },
    needs=SMALL,
)
def pls_brain_lv(brain_lvs: FromNpz, lv: Count = 1) -> Outputs:
    """Take out one LV's maps, for thresholding and writing.

    Parameters
    ----------
    brain_lvs
        All brain LVs, from ``pls_inference``.
    lv
        Which LV, counted from 1.
    """
    # Conditions that repeat each other leave fewer LVs than the graph was built for.
    return {
        name: maps[lv - 1] if lv <= len(maps) else maps[0] * np.nan
        for name, maps in brain_lvs.items()
    }


@step({"thresholded": MapOutput("The statistic, 0 where p is above the level.")}, needs=SMALL)
def uncorrected_threshold(statistic: Map, p: Map, level: Rate) -> Outputs:
    """Keep a map's values where their own p is small, with no regard to the number of tests."""
    return {"thresholded": keep_significant(statistic, p <= level)}


@step({"maps": "A row for each map."}, needs=SMALL)
def stack_maps(maps: list[Map]) -> Outputs:
    """Put maps below each other, to be drawn in one figure."""
    return {"maps": np.array(maps)}


@step({"figure": "The figure."}, needs=Needs(0.1))
def pls_lv_figure(lv_table: FromTable) -> Outputs:
    """Draw the singular values against their null, and the agreement between halves.

    Parameters
    ----------
    lv_table
        From ``pls_inference``.
    """
    from natflow.workflows.pls.report._figures import lv_figure

    return {"figure": lv_figure(lv_table)}


@step({"figure": "The figure."}, needs=Needs(0.1))
def pls_score_figure(design_scores: FromTable, lv: Count = 1) -> Outputs:
    """Draw one LV's design scores with their bootstrap intervals.

    Parameters
    ----------
    design_scores
        From ``pls_inference``.
    lv
        Which LV, counted from 1.
    """
    from natflow.workflows.pls.report._figures import score_figure

    return {"figure": score_figure(design_scores[design_scores["lv"] == lv], lv)}
