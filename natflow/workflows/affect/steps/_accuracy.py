"""Steps that test how well the labels are decoded."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from natflow.interfaces._kinds import Array, Count, FromJson, FromNpz, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, Outputs
from natflow.interfaces._step import step
from natflow.methods.alignment._hyperalignment import subject_transforms, unpack_rotations
from natflow.methods.decoding._affect_folds import Decoded
from natflow.methods.resampling._draws import feature_blocks
from natflow.nodes.alignment._films import Components
from natflow.workflows.affect.plan._layout import Layout, LayoutFile, known_mean
from natflow.workflows.affect.steps._features import subject_patterns

if TYPE_CHECKING:
    from pandas import DataFrame

# Each draw goes through every feature, so more would cost minutes in a whole brain.
MOST_STIMULUS_DRAWS = 2000
_FEATURES_PER_BLOCK = 4000
_SCORES = {
    "probability": "Volumes x labels: the probabilities of the high class.",
    "controls": "2 x volumes x labels: the unaligned decision values, and the mean activation.",
    "volumes": "The probabilities of every subject, film and volume (.tsv).",
    "table": "Balanced accuracy by label and subject, with each subject's own p (.tsv).",
    "about": "Mean accuracies and their p-values, by label (.json).",
}


def _stimuli_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.4 + 4 * size.run_gb, 0.1 + size.gb / 2)


@step({"about": "For each label, the stimuli's number and p (.json)."}, needs=_stimuli_needs)
def permute_stimuli(
    layout: LayoutFile,
    series: list[SeriesFile],
    selection: FromNpz | None = None,
    rotations: Array | None = None,
    components: Components = 0,
    draws: Count = MOST_STIMULUS_DRAWS,
    seed: int = 0,
) -> Outputs:
    """Test whether the classes differ more than random groupings of the same stimuli do.

    The ``selection`` and its ``rotations`` may be given only if the labels had no part in it.
    Without them, the test looks at all features, unaligned.
    """
    from natflow.methods.decoding._affect_stimuli import least_p_over_stimuli, p_over_stimuli

    shown = (layout.stimulus >= 0) & (layout.level >= 0).any(axis=1)
    numbers, volumes = np.unique(layout.stimulus[shown], return_counts=True)
    stimulus = np.searchsorted(numbers, layout.stimulus)
    levels = np.full((len(numbers), len(layout.labels)), -1)
    np.maximum.at(levels, stimulus[shown], layout.level[shown])

    def responses(columns: np.ndarray, transforms: Any = None) -> np.ndarray:
        sums = np.zeros((len(numbers), len(columns)), np.float32)
        for subject in np.unique(layout.subject[shown]):
            groups = layout.scaling[shown & (layout.subject == subject)]
            rows = np.flatnonzero(np.isin(layout.scaling, groups))
            own = subject_patterns(layout, rows, dict(enumerate(series)), columns)[shown[rows]]
            own = transforms[subject].apply(own) if transforms else own
            which = stimulus[rows[shown[rows]]]
            for number in np.unique(which):
                sums[number] += own[which == number].sum(axis=0)
        return sums / volumes[:, None]

    def test(blocks: Iterator[np.ndarray]) -> np.ndarray:
        return p_over_stimuli(blocks, levels, draws, seed)

    if selection is None or rotations is None:
        every = np.arange(np.load(series[0], "r").shape[1])
        aligned = unaligned = test(responses(every[part]) for part in _blocks(len(every)))
    else:
        features, regions = selection["features"], selection["regions"][-1]
        matrices = unpack_rotations(rotations, regions, components)
        means = responses(features, subject_transforms(regions, matrices, components))
        aligned = test(means[:, part] for part in _blocks(len(features)))
        unaligned = test(responses(features[part]) for part in _blocks(len(features)))
    about = {
        label: {"aligned": aligned[i], "unaligned": unaligned[i], "n": np.sum(levels[:, i] >= 0)}
        | {"least_p": least_p_over_stimuli(levels[:, i])}
        for i, label in enumerate(layout.labels)
    }
    return {"about": AsJson(about)}


def _blocks(n_features: int) -> Iterator[slice]:
    return feature_blocks(n_features, _FEATURES_PER_BLOCK)


@step(
    _SCORES,
    needs=Needs(0.3),
    file_names={"volumes": "decoded", "table": "accuracy", "about": "accuracy"},
)
def score_decoding(
    layout: LayoutFile,
    decoded: list[FromNpz],
    stimuli: FromJson | None = None,
    published: bool = False,
    seed: int = 0,
) -> Outputs:
    """Gather the folds; test accuracy against chance, and with alignment against without.

    Parameters
    ----------
    layout
        From `label_volumes`.
    decoded
        From every chunk of `decode_folds`, or from `decode_with_model`.
    stimuli
        The test over stimuli that several subjects saw. Accuracy must then pass it too.
    published
        Use the paper's tests.
    seed
        Of the permutations in each subject's own test.
    """
    import pandas as pd

    sums = np.zeros((len(Decoded._fields), *layout.level.shape))
    counts = np.zeros((len(layout.level), 1))
    for chunk in decoded:
        # A volume that neither part of the films holds is decoded by both parts' models.
        for total, name in zip(sums, Decoded._fields, strict=True):
            np.add.at(total, chunk["rows"], chunk[name])
        np.add.at(counts, chunk["rows"], 1)
    whole, tables, about = Decoded(*(sums / counts)), [], {}
    for index, label in enumerate(layout.labels):
        table, about[label] = _score(layout, whole, index, published, seed)
        tables.append(table)
        if stimuli:
            about[label] |= _over_both(about[label], stimuli[label])
    return {
        "probability": whole.probability,
        "controls": np.stack([whole.unaligned, whole.activation]),
        "volumes": _volume_table(layout, whole.probability),
        "table": pd.concat(tables),
        "about": AsJson(about),
    }


def _over_both(scores: dict[str, Any], stimuli: dict[str, Any]) -> dict[str, Any]:
    """A claim about people and stimuli needs both tests, so its p is the larger."""
    both = {
        f"p_{name}": np.maximum(scores[f"p_{name}"], stimuli[name] or np.nan)
        for name in ("aligned", "unaligned")
    }
    each = {"p_subjects": scores["p_aligned"], "p_stimuli": stimuli["aligned"]}
    return both | each | {"n_stimuli": stimuli["n"], "least_p": stimuli["least_p"]}


def _score(
    layout: Layout, decoded: Decoded, label: int, published: bool, seed: int
) -> tuple["DataFrame", dict[str, Any]]:
    import pandas as pd

    from natflow.methods.decoding import _affect_inference as tests
    from natflow.methods.decoding._affect_stimuli import p_over_blocks

    level, n_subjects = layout.level[:, label], len(layout.subjects)
    each = [np.flatnonzero(layout.subject == subject) for subject in range(n_subjects)]
    volumes = np.bincount(layout.subject[level >= 0], minlength=n_subjects)
    columns: dict[str, Any] = {"label": layout.labels[label], "subject": layout.subjects}
    columns["volumes"], own_p, on_films = volumes, {}, {}
    about: dict[str, Any] = {"n_volumes": volumes.sum()}
    for name in ("unaligned", "aligned"):
        decisions = getattr(decoded, name)[:, label]
        said, known = decisions > 0, np.where(np.isnan(decisions), -1, level)
        columns[name] = np.array([tests.balanced_accuracy(said[r], known[r]) for r in each])
        about[name] = known_mean(columns[name], axis=0)
        p: Any = [np.nan] * n_subjects
        if (known < 0).all():
            about[f"p_{name}"] = np.nan
        elif published:
            about[f"p_{name}"] = tests.p_binomial(said, known)
            p = [tests.p_binomial(said[r], known[r]) for r in each]
        elif layout.trains_on_films:
            on_films[name] = along = _on_labelled_films(layout, said, known)
            about[f"p_{name}"] = tests.p_by_shifting_labels(*along)
            p = [tests.p_by_shifting_labels(*(v[[s]] for v in along)) for s in range(n_subjects)]
        else:
            about[f"p_{name}"] = tests.p_over_subjects(columns[name])
            draws = MOST_STIMULUS_DRAWS, seed
            p = [p_over_blocks(said[r], known[r], layout.block[r], *draws) for r in each]
        own_p[f"p_{name}"] = np.where(np.isnan(columns[name]), np.nan, p)
    if len(on_films) == 2:
        rival = on_films["unaligned"][0]
        about["p_difference"] = tests.p_by_shifting_labels(*on_films["aligned"], rival)
    else:
        pair = columns["aligned"], columns["unaligned"]
        about["p_difference"] = tests.p_wilcoxon(*pair, published=published)
    return pd.DataFrame(columns | own_p), about


def _on_labelled_films(
    layout: Layout, said: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (N,) answers and levels as (S, T), along the labelled films."""
    rows = layout.film_rows[:, layout.film_parts >= 0]
    return said[rows] & (rows >= 0), np.where(rows < 0, -1, level[rows])


def _volume_table(layout: Layout, probability: np.ndarray) -> "DataFrame":
    import pandas as pd

    rows = layout.film_rows[layout.film_rows >= 0]
    film, time = layout.film[rows], layout.time[rows]
    columns = {
        "subject": np.array(layout.subjects)[layout.subject[rows]],
        "film": np.array(layout.films)[film],
        "volume": time,
        "film_seconds": time * np.array(layout.film_trs)[film] - layout.lag,
    }
    decoded = {
        f"decoded_{n}": own for n, own in zip(layout.labels, probability[rows].T, strict=True)
    }
    return pd.DataFrame(columns | decoded)
