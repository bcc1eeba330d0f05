"""Steps on the stimuli's sound."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow.interfaces._kinds import FromNpz, Positive
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding._excerpts import stimulus_folds
from natflow.workflows.decode.plan._sounds import Sound, read_sound
from natflow.workflows.decode.steps._kinds import SCIKIT_LEARN_GB, Design
from natflow.workflows.decode.steps._svm import DECISIONS

_EXAMPLE_SECONDS = 120.0
_MOST_FOLDS = 10


def _feature_needs(seconds: Sequence[float] = ()) -> Needs:
    return Needs(0.7, 1 + sum(length or 1800 for length in seconds) / 3000)


@step(
    {
        "table": "A row of features for each stimulus.",
        "features": "The same, and the courses of each class's first stimulus.",
    },
    needs=_feature_needs,
    file_names={"table": "acoustics", "features": "acoustics"},
)
def acoustic_features(
    files: list[Path], starts: list[float], seconds: list[float], rows: list[int], excerpts: Design
) -> Outputs:
    """Describe each stimulus's timbre, dynamics, tonality and rhythm. Needs the extra ``audio``.

    Parameters
    ----------
    files
        A sound file for each stimulus.
    starts, seconds
        Where each begins in its file and how long it is, in seconds; 0 runs to the file's end.
    rows
        An excerpt in which each was heard, from 0.
    excerpts
        From ``describe_excerpts``.
    """
    import pandas as pd

    from natflow.methods.series._acoustics import FEATURES, FRAME_SECONDS, RATE, describe_sound

    labels, shown = excerpts.labels[rows], round(_EXAMPLE_SECONDS / FRAME_SECONDS)
    features: list[np.ndarray] = []
    arrays = AsNpz(features=features, rows=rows, frame_seconds=FRAME_SECONDS)
    for label, sound in zip(labels, map(Sound, files, starts, seconds), strict=True):
        described = describe_sound(read_sound(sound, RATE))
        features.append(described.features)
        courses = np.vstack([described.centroid, described.mfcc])[:, :shown]
        arrays.setdefault(f"courses{label}", courses.astype(np.float32))
    names = {
        "class": np.array(excerpts.classes)[labels],
        "file": [file.name for file in files],
        "start": starts,
    }
    table = pd.DataFrame(names).join(pd.DataFrame(features, columns=FEATURES))
    return {"table": table, "features": arrays}


@step(DECISIONS, needs=Needs(SCIKIT_LEARN_GB))
def acoustic_decoding(features: FromNpz, excerpts: Design, c: Positive = 1.0) -> Outputs:
    """Decode the classes from the sound alone, by a linear SVM tested on held-out stimuli.

    Parameters
    ----------
    features
        From ``acoustic_features``.
    excerpts
        From ``describe_excerpts``.
    c
        The SVM's cost.
    """
    from natflow.methods.decoding._cross_validation import standardised_decisions

    heard = excerpts.subset(rows := features["rows"])
    decisions = np.full((len(excerpts.pairs), len(excerpts)), np.nan)
    folds = stimulus_folds(heard, _MOST_FOLDS)
    decisions[:, rows] = standardised_decisions(features["features"], heard, folds, c)
    return {"decisions": decisions}
