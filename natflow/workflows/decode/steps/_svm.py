"""Steps that cross-validate the SVM and its baselines, with true and with permuted labels."""

from typing import Literal

from natflow._errors import InputError
from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Positive
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding._excerpts import split_folds
from natflow.methods.decoding._stimuli import shared_stimuli
from natflow.workflows.decode.steps._kinds import Design, Gram, gram_gb, svm_fit_seconds

DECISIONS = {"decisions": "Held-out decision values, pair of classes x excerpt."}
_NULL = {"null": "Accuracies: draw x pair of classes, and the vote among all."}


def _cross_validation_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(gram_gb(size), 0.1 + 5 * svm_fit_seconds(size.runs))


@step(DECISIONS, needs=_cross_validation_needs)
def cross_validate(
    gram: Gram,
    excerpts: Design,
    c: Positive = 1.0,
    learner: Literal["svm", "svr", "pcr"] = "svm",
    split: Literal["groups", "new_excerpts"] = "groups",
    folds: int | None = None,
) -> Outputs:
    """Decode each pair of classes in held-out subjects, by a linear SVM, SVR or PCR.

    Parameters
    ----------
    gram
        From ``gram_matrix``.
    excerpts
        From ``describe_excerpts``.
    c
        The SVM's cost.
    learner
        A support vector machine or regression, or principal components regression.
    split
        Hold out subjects ("groups"), or their stimuli as well.
    folds
        The number of folds; by default one for each subject.
    """
    from natflow.methods.decoding import _cross_validation as decoding

    held_out = split_folds(excerpts, split, folds)
    fit = decoding.learner(learner, c)
    return {"decisions": decoding.pair_decisions(gram, excerpts, held_out, fit)}


def resampling_needs(size: DataSize = TYPICAL, minutes: float = 1.0) -> Needs:
    """Return the needs of refitting SVMs for so many minutes."""
    return Needs(gram_gb(size), minutes)


@step(_NULL, needs=resampling_needs)
def accuracy_null(
    gram: Gram,
    excerpts: Design,
    c: Positive = 1.0,
    draws: int = 999,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: int = 1,
) -> Outputs:
    """Repeat the SVM's cross-validation with each subject's labels shuffled by themselves.

    If subjects share their stimuli, this null tests whether those very stimuli can be told apart.

    Parameters
    ----------
    gram
        From ``gram_matrix``.
    excerpts
        From ``describe_excerpts``.
    c
        The SVM's cost.
    draws, seed
        The number of shuffles over all chunks, and their seed.
    chunk, n_chunks
        Which part of the draws to do, from 0, and of how many.
    """
    from natflow.methods.decoding import _accuracy_tests

    own = chunk_share(draws, chunk, n_chunks)
    return {"null": _accuracy_tests.accuracy_null(gram, excerpts, own, seed, c)}


@step(_NULL, needs=resampling_needs)
def stimulus_null(
    gram: Gram,
    excerpts: Design,
    against_rest: bool = False,
    c: Positive = 1.0,
    draws: int = 999,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: int = 1,
) -> Outputs:
    """Repeat the SVM's cross-validation with the stimuli dealt anew to classes, alike for all.

    Parameters
    ----------
    gram
        From ``gram_matrix``.
    excerpts
        From ``describe_excerpts``.
    against_rest
        Whether every run's patterns were measured against rest.
    c
        The SVM's cost.
    draws, seed
        At most how many groupings to try over all chunks, and their seed.
    chunk, n_chunks
        Which part of the draws to do, from 0, and of how many.
    """
    from natflow.methods.decoding import _accuracy_tests

    if (stimuli := shared_stimuli(excerpts, against_rest)) is None:
        raise InputError("stimulus_null: no stimulus is repeated, so accuracy_null is all it takes")
    own = slice(chunk, None, n_chunks)
    return {"null": _accuracy_tests.stimulus_null(gram, excerpts, stimuli, draws, seed, c, own)}
