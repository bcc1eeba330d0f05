"""Steps that find the features an SVM relies on, in all excerpts or in one fold's."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Maps, Positive, Rate
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding import _stimuli
from natflow.methods.decoding._excerpts import Excerpts, Split, split_folds
from natflow.workflows.decode.steps._kinds import (
    Design,
    Gram,
    Patterns,
    gram_gb,
    patterns_gb,
    product_minutes,
)
from natflow.workflows.decode.steps._svm import resampling_needs


class _Pair(NamedTuple):
    """The training excerpts of a pair of classes."""

    rows: np.ndarray
    positive: np.ndarray
    groups: np.ndarray

    def gram(self, whole: np.ndarray) -> np.ndarray:
        return whole[np.ix_(self.rows, self.rows)]

    def patterns(self, whole: np.ndarray) -> np.ndarray:
        return whole if len(self.rows) == len(whole) else whole[self.rows]


def _pairs(
    excerpts: Excerpts, fold: int | None = None, split: Split = "groups", folds: int | None = None
) -> Iterator[_Pair]:
    train = True if fold is None else split_folds(excerpts, split, folds)[fold].train
    for pair in excerpts.pairs:
        rows = np.flatnonzero(train & np.isin(excerpts.labels, pair))
        yield _Pair(rows, excerpts.labels[rows] == pair[0], excerpts.groups[rows])


@step({"moments": "Sums of the dual coefficients and of their products."}, needs=resampling_needs)
def bootstrap_svm(
    gram: Gram,
    excerpts: Design,
    c: Positive = 1.0,
    bootstraps: int = 10_000,
    as_published: bool = False,
    fold: int | None = None,
    split: Split = "groups",
    folds: int | None = None,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: int = 1,
) -> Outputs:
    """Refit each pair's SVM to bootstrap samples of subjects.

    Parameters
    ----------
    gram, excerpts, c
        As for ``cross_validate``.
    bootstraps, seed
        The number of samples over all chunks, and their seed.
    as_published
        Do not bring the samples' weights to one scale.
    fold, split, folds
        Use only the training excerpts of this fold (from 0), of this split into so many folds.
    chunk, n_chunks
        Which part of the samples to do, from 0, and of how many.
    """
    from natflow.methods.decoding._stable_weights import bootstrap_duals

    draws, arrays = chunk_share(bootstraps, chunk, n_chunks), AsNpz()
    for k, pair in enumerate(_pairs(excerpts, fold, split, folds)):
        moments = bootstrap_duals(
            pair.gram(gram), pair.positive, pair.groups, draws, seed, c, rescale=not as_published
        )
        arrays.update({f"{name}{k}": value for name, value in vars(moments).items()})
    return {"moments": arrays}


def _weights_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(gram_gb(size) + 2 * patterns_gb(size), 3 * product_minutes(size))


@step(
    {
        "weights": "The SVM's weights, a map for each pair of classes.",
        "statistic": "Their bootstrap ratio, as t or, as published, as z.",
        "p": "Its two-sided p-value, over subjects.",
    },
    needs=_weights_needs,
)
def stable_weights(
    gram: Gram,
    excerpts: Design,
    patterns: Patterns,
    moments: list[Path],
    c: Positive = 1.0,
    as_published: bool = False,
    fold: int | None = None,
    split: Split = "groups",
    folds: int | None = None,
) -> Outputs:
    """Test each SVM weight by the ratio of its mean to its spread over the bootstraps.

    Parameters
    ----------
    gram, excerpts, c, fold, split, folds
        As they were for ``bootstrap_svm``.
    patterns
        From ``stack_patterns``.
    moments
        The chunks of ``bootstrap_svm``.
    as_published
        Read the plain bootstrap ratio as a normal score.
    """
    from natflow.methods.decoding._cross_validation import balanced_weights
    from natflow.methods.decoding._stable_weights import DualMoments, weight_stability
    from natflow.methods.decoding._svm import fit_svm

    maps = []
    for k, pair in enumerate(_pairs(excerpts, fold, split, folds)):
        n = len(pair.rows)
        total = DualMoments(0, np.zeros(n), np.zeros((n, n)))
        for path in moments:
            with np.load(path) as chunk:
                total += DualMoments(**{name: chunk[f"{name}{k}"] for name in vars(total)})
        own, n_groups = pair.patterns(patterns), np.unique(pair.groups).size
        sample = balanced_weights(pair.positive, np.ones(n))
        model = fit_svm(pair.gram(gram), pair.positive, sample, c=c)
        stability = weight_stability(own, total, n_groups, as_published=as_published)
        maps.append(np.array([model.weights(own), *stability], np.float32))
    return dict(zip(("weights", "statistic", "p"), np.swapaxes(maps, 0, 1), strict=True))


@step({"p": "The larger of the p-values over subjects and over stimuli."}, needs=_weights_needs)
def weights_over_stimuli(
    patterns: Patterns, excerpts: Design, statistic: Maps, p: Maps, against_rest: bool = False
) -> Outputs:
    """Ask of each weight also that its feature differs between the classes, over stimuli.

    Parameters
    ----------
    patterns, excerpts, statistic, p
        The inputs and outputs of ``stable_weights``.
    against_rest
        Whether every run's patterns were measured against rest.
    """
    both = np.array(p)
    if stimuli := _stimuli.shared_stimuli(excerpts, against_rest):
        for k, pair in enumerate(_pairs(excerpts)):
            own = pair.patterns(patterns), stimuli.subset(pair.rows)
            both[k] = _stimuli.weights_over_stimuli(statistic[k], p[k], *own)
    return {"p": both}


def _elimination_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(gram_gb(size) + 4 * patterns_gb(size), 5 * product_minutes(size))


@step(
    {"weights": "The last SVM's weights, 0 where eliminated, a map for each pair."},
    needs=_elimination_needs,
)
def eliminate_features(
    gram: Gram,
    excerpts: Design,
    patterns: Patterns,
    c: Positive = 1.0,
    keep: Rate = 0.1,
    fold: int | None = None,
    split: Split = "groups",
    folds: int | None = None,
) -> Outputs:
    """Refit each pair's SVM again and again, each time without the fifth of least weight.

    Parameters
    ----------
    gram, excerpts, c, fold, split, folds
        As for ``bootstrap_svm``.
    patterns
        From ``stack_patterns``.
    keep
        The share of the features to keep.
    """
    from natflow.methods.decoding._stable_weights import eliminate_features as eliminate

    n_kept = max(1, round(keep * patterns.shape[1]))
    maps = [
        eliminate(pair.patterns(patterns), pair.gram(gram), pair.positive, n_kept, c)
        for pair in _pairs(excerpts, fold, split, folds)
    ]
    return {"weights": np.array(maps, np.float32)}
