"""Steps that choose the features to decode from."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Map, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs, output_path
from natflow.interfaces._step import step
from natflow.methods.decoding._affect_folds import subject_folds
from natflow.nodes.alignment._films import USUAL_REGION, RegionSize
from natflow.spaces._space import Space
from natflow.workflows.affect.plan._layout import HOLD_NOTHING, Layout, LayoutFile
from natflow.workflows.affect.steps._features import MAX_FEATURES, subject_patterns

_SELECTED = {
    "selection": "The features, and their regions in every split and fold (.npz).",
    "regions": "Map of the regions that all subjects together select.",
    "share": "Map of the share of folds that use each feature.",
    "t": "The group t map of each contrast; NaN without effects.",
    "peaks": "Map of the largest absolute t, or 1, at the selected features.",
}
# Smoothing adds a voxel that has about two selected neighbours, and takes none away.
_SMOOTHED_LEVEL = 0.05


def _glm_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + 5 * size.run_gb, 0.1 + size.run_gb)


@step({"effects": "Splits x contrasts x features."}, needs=_glm_needs)
def category_effects(layout: LayoutFile, subject: int, series: list[SeriesFile]) -> Outputs:
    """Fit one subject's block GLM, and contrast the high with the low level of each label.

    Parameters
    ----------
    layout
        From `label_volumes`.
    subject
        The subject's number in the layout.
    series
        That subject's sessions, in the layout's order.
    """
    from natflow.methods.decoding._affect_selection import category_effects as fit

    own = layout.subject == subject
    files = dict(zip(np.unique(layout.session[own]), series, strict=True))
    rows = np.flatnonzero(np.isin(layout.scaling, layout.scaling[own & layout.trains]))
    patterns = subject_patterns(layout, rows, files, np.arange(np.load(series[0], "r").shape[1]))
    categories, regressors = _regressors(layout, rows)
    contrasts = [(label, held) for _, label, held in layout.contrasts]
    effects = []
    for part in layout.splits:
        used = layout.trains[rows] & (layout.part[rows] != part)
        sessions = layout.session[rows[used]]
        try:
            effects.append(fit(patterns[used], regressors[used], categories, sessions, contrasts))
        except ValueError as error:
            raise InputError(
                f"{layout.subjects[subject]}: the GLM cannot tell the classes apart ({error}); "
                "each file needs both classes, or time without events"
            ) from None
    return {"effects": np.array(effects)}


def _regressors(layout: Layout, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (Q, L) categories of these rows' events, and their (n, Q) regressors."""
    from natflow.methods.series._glm import event_design

    events = np.flatnonzero(np.isin(layout.event_run, layout.run[rows]))
    categories, category = np.unique(layout.event_level[events], axis=0, return_inverse=True)
    regressors = np.zeros((len(rows), len(categories)))
    for run in np.unique(layout.event_run[events]):
        inside, volumes = layout.event_run[events] == run, np.flatnonzero(layout.run[rows] == run)
        design = event_design(
            layout.event_onset[events[inside]],
            layout.event_duration[events[inside]],
            category[inside].tolist(),
            len(volumes),
            layout.run_trs[run],
            hrf="spm" if layout.lag else None,
        )
        shown = np.array(design.conditions, int)
        regressors[np.ix_(volumes, shown)] = design.matrix[:, : len(shown)]
    return categories, regressors


def _select_needs(size: DataSize = TYPICAL) -> Needs:
    values = size.runs * size.features
    return Needs(0.2 + 1e-7 * values, 0.1 + size.runs * values / 1e9)


@step(_SELECTED, needs=_select_needs)
def select_features(
    layout: LayoutFile,
    space: Space,
    effects: list[Path] | None = None,
    selected: Map | None = None,
    select_p: float = 0.001,
    select_size: int = 20,
    select_smooth: float = 3.0,
    max_region: RegionSize = USUAL_REGION,
    folds: int = 0,
    on_everyone: bool = False,
) -> Outputs:
    """Select each fold's features by group t-tests of its training subjects, or take a mask.

    Parameters
    ----------
    layout
        From `label_volumes`.
    space
        From `define_space`.
    effects
        From `category_effects`, for every subject; without them nothing is tested.
    selected
        Without effects, a map that is above zero at the features to use; by default all are.
    select_p, select_size, select_smooth
        The one-sided, uncorrected p; the size that clusters must exceed; and the FWHM in mm by
        which their union is smoothed.
    max_region
        Cut larger clusters into pieces for the alignment.
    folds
        Groups of held-out subjects; 0 for one by one.
    on_everyone
        Select with the held-out subjects too, as the paper did.
    """
    from natflow.methods.alignment._regions import alignment_regions
    from natflow.methods.decoding._affect_selection import responsive_features
    from natflow.methods.series._glm import one_sample_t

    adjacency, coordinates = space.adjacency(), space.coordinates()
    smooth = _smoother(space, select_smooth if effects else 0)

    def select(values: np.ndarray, where: str) -> np.ndarray:
        chosen = np.ones(space.n_features, bool) if selected is None else selected > 0
        if effects:
            chosen = responsive_features(values, adjacency, select_p, select_size)
            chosen |= smooth(chosen)
        _check_selection(int(chosen.sum()), where, select_p, select_size)
        return alignment_regions(chosen, adjacency, coordinates, max_region)

    fold = subject_folds(len(layout.subjects), folds)
    t = np.full((len(layout.contrasts), space.n_features), np.nan)
    usual, by_fold = [], []
    for split, part in enumerate(layout.splits):
        values = np.array([np.load(path, "r")[split] for path in effects or ()])
        where = "" if part == HOLD_NOTHING else " on half of the films"
        usual.append(select(values, where))
        if effects:
            t = one_sample_t(values)[0]
        for number in np.unique(fold) if split in layout.tested_splits else ():
            held = ", ".join(np.array(layout.subjects)[fold == number])
            if effects and not on_everyone:
                by_fold.append(select(values[fold != number], f"{where} without {held}"))
            else:
                by_fold.append(usual[-1])
    features = np.flatnonzero(np.any([*usual, *by_fold], axis=0))
    np.savez_compressed(
        path := output_path("selection.npz"),
        features=features,
        fold=fold,
        regions=np.array(usual)[:, features],
        fold_regions=np.array([regions[features] for regions in by_fold]),
    )
    peaks = np.nan_to_num(np.fmax.reduce(np.abs(t)), nan=1e-6 if effects else 1) * (usual[-1] > 0)
    share = np.mean(np.array(by_fold) > 0, axis=0)
    return {"selection": path, "regions": usual[-1], "share": share, "t": t, "peaks": peaks}


def _check_selection(n_selected: int, where: str, select_p: float, select_size: int) -> None:
    if not n_selected:
        raise InputError(
            f"the selection is empty{where}: no cluster of over {select_size} features responds "
            f"to the labels at p < {select_p:g}. Raise --select-p, lower --select-size, give a "
            "mask with --features, or use every feature with --no-select"
        )
    if n_selected > MAX_FEATURES:
        raise InputError(
            f"{n_selected:,} features are selected{where}, but at most {MAX_FEATURES:,} can be "
            "decoded; lower --select-p, or give a smaller mask with --features"
        )


def _smoother(space: Space, fwhm: float) -> Callable[[np.ndarray], np.ndarray]:
    from natflow.methods.spaces._averaging import smooth_rows
    from natflow.nodes.spaces._spatial import space_gaussian

    if not fwhm or (space.kind != "volume" and space.mesh is None):
        return lambda found: found
    weights = space_gaussian(space, fwhm, None)
    return lambda found: smooth_rows(found[None] * 1.0, weights)[0] >= _SMOOTHED_LEVEL
