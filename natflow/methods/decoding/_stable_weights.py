"""Which features an SVM relies on: bootstrap, recursive elimination, and their regions.

Shapes: N patterns of one pair of classes, F features, P pairs, K classes, R regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from natflow.methods.decoding._cross_validation import balanced_weights
from natflow.methods.decoding._svm import fit_svm, gram_matrix, pattern_blocks
from natflow.methods.resampling._draws import bootstrap_counts, split_range

_DRAWS_PER_BLOCK = 500
# The share of the remaining features that survives each round of elimination.
_RFE_SURVIVORS = 0.8


@dataclass(frozen=True)
class DualMoments:
    """Sums over bootstrap samples, which add up over chunks of draws.

    Attributes
    ----------
    count : int
    total : (N,) array
        Of the dual coefficients.
    products : (N, N) array
        Of their outer products.
    """

    count: int
    total: np.ndarray
    products: np.ndarray

    def __add__(self, other: "DualMoments") -> "DualMoments":
        return DualMoments(
            self.count + other.count, self.total + other.total, self.products + other.products
        )

    @property
    def mean(self) -> np.ndarray:
        return self.total / max(self.count, 1)

    @property
    def covariance(self) -> np.ndarray:
        return (self.products - np.outer(self.total, self.mean)) / max(self.count - 1, 1)


def bootstrap_duals(
    gram: np.ndarray,
    positive: np.ndarray,
    groups: np.ndarray,
    draws: range,
    seed: int,
    c: float = 1.0,
    *,
    rescale: bool = True,
) -> DualMoments:
    """Refit the SVM to samples of whole groups; a sample that lacks a class is left out.

    The length of the weights changes with the number of distinct groups in a sample, which would
    pass for instability of the largest ones. With ``rescale`` each class's coefficients sum to
    one, so that the weights are always a difference between two weighted means of patterns.
    """
    names, group = np.unique(groups, return_inverse=True)
    moments = DualMoments(0, np.zeros(len(gram)), np.zeros(gram.shape))
    for part in split_range(len(draws), -(-len(draws) // _DRAWS_PER_BLOCK)):
        counts = bootstrap_counts(seed, "svm weights", draws[part.start : part.stop], len(names))
        fitted = [
            fit_svm(gram, positive, balanced_weights(positive, sample), c=c).dual
            for sample in counts[:, group]
            if sample[positive].any() and sample[~positive].any()
        ]
        duals = np.reshape(fitted, (-1, len(gram)))
        if rescale:
            duals = 2 * duals / np.abs(duals).sum(axis=1, keepdims=True)
        moments += DualMoments(len(duals), duals.sum(axis=0), duals.T @ duals)
    return moments


def weight_moments(patterns: np.ndarray, moments: DualMoments) -> tuple[np.ndarray, np.ndarray]:
    """Return the (F,) mean and standard deviation of the weights over the bootstrap samples.

    Weights are linear in the dual coefficients, so no sample's weights need be formed.
    """
    mean, variance = np.empty((2, patterns.shape[1]))
    covariance = moments.covariance
    for columns, block in pattern_blocks(patterns):
        mean[columns] = moments.mean @ block
        variance[columns] = np.einsum("nf,nf->f", covariance @ block, block)
    return mean, np.sqrt(np.maximum(variance, 0))


def weight_stability(
    patterns: np.ndarray, moments: DualMoments, n_groups: int, *, as_published: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return each weight's (F,) bootstrap ratio and two-sided p; NaN where it never varies.

    As published, the ratio of mean to standard deviation is read as a normal score. That is too
    bold: with more features than patterns a subject drawn twice counts once, so weights vary too
    little, and few subjects give heavy tails. By default the ratio, of rescaled samples, is divided
    by the size that it has for a feature of pure noise, and read as t over the groups.
    """
    mean, deviation = weight_moments(patterns, moments)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(deviation > 1e-9 * np.abs(mean), mean / deviation, np.nan)
        noise_ratio = np.sqrt(moments.mean @ moments.mean / np.trace(moments.covariance))
    if as_published:
        return ratio, 2 * special.ndtr(-np.abs(ratio))
    t = ratio / np.fmax(noise_ratio, np.sqrt(n_groups / max(n_groups - 1, 1)))
    return t, 2 * special.stdtr(n_groups - 1, -np.abs(t))


def eliminate_features(
    patterns: np.ndarray, gram: np.ndarray, positive: np.ndarray, keep: int, c: float = 1.0
) -> np.ndarray:
    """Drop the features of least weight, a fifth at a time, until ``keep`` are left.

    Returns the last SVM's (F,) weights, zero for the features that were dropped.
    """
    gram, sample = gram.copy(), balanced_weights(positive, np.ones(len(gram)))
    rows = np.nan_to_num(np.array(patterns.T, order="C"), copy=False)
    left = np.arange(len(rows))
    while True:
        weights = fit_svm(gram, positive, sample, c=c).weights(rows.T)
        if len(left) <= keep:
            break
        order = np.argsort(-np.abs(weights), kind="stable")
        kept, dropped = np.split(order, [max(keep, int(len(left) * _RFE_SURVIVORS))])
        gram -= gram_matrix(rows[dropped].T)
        rows, left = rows[kept], left[kept]
    full = np.zeros(patterns.shape[1])
    full[left] = weights
    return full


def class_evidence(
    maps: Sequence[np.ndarray], pairs: Sequence[tuple[int, int]], n_classes: int
) -> np.ndarray:
    """Return how strongly each selected feature speaks for each class, (K, F), or zero.

    ``maps`` holds each pair's signed values, positive for its first class and zero or NaN for
    features that were not selected.
    """
    evidence = np.zeros((n_classes, len(maps[0])))
    for (first, second), values in zip(pairs, maps, strict=True):
        evidence[first] += np.fmax(values, 0)
        evidence[second] += np.fmax(-values, 0)
    return evidence


def region_shares(evidence: np.ndarray, regions: np.ndarray, n_regions: int) -> np.ndarray:
    """Return the (K, R) mean of ``evidence`` in each region: equation 2, if it is true or false."""
    inside = regions >= 0
    sizes = np.maximum(np.bincount(regions[inside], minlength=n_regions), 1)
    return np.array([np.bincount(regions[inside], e[inside], n_regions) / sizes for e in evidence])


def top_regions(
    evidence: np.ndarray, regions: np.ndarray, n_regions: int, count: int
) -> list[list[int]]:
    """Return for each class up to ``count`` regions with the highest shares of selected features.

    Equal shares, which are the rule for parcels, are ranked by the strength of the evidence.
    """
    shares = region_shares(evidence > 0, regions, n_regions)
    strengths = region_shares(evidence, regions, n_regions)
    return [
        [int(region) for region in np.lexsort((-strength, -share))[:count] if share[region] > 0]
        for share, strength in zip(shares, strengths, strict=True)
    ]
