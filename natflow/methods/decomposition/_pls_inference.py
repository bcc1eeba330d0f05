"""From the series' resamplings to the tests of a PLS.

Shapes: C conditions, K contrasts, L LVs, F features, D draws, S stretches.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natflow.methods.decomposition import _pls_people as people
from natflow.methods.decomposition._pls import (
    LatentVariables,
    aligned_designs,
    lv_p_values,
    singular_values,
)
from natflow.methods.decomposition._pls_conditions import Condition
from natflow.methods.decomposition._pls_moments import MomentBootstrap, moments_pay
from natflow.methods.decomposition._pls_stretches import stretch_gram, stretch_p_values


@dataclass(frozen=True)
class Resamples:
    """What one pass over some features keeps: their maps, and Gram matrices that add up."""

    pseudo_z: np.ndarray
    n_people: np.ndarray
    grams: np.ndarray
    half_grams: np.ndarray
    stretch_gram: np.ndarray

    def followed_by(self, later: "Resamples") -> "Resamples":
        """Join with the same samples' results at the next features."""
        return Resamples(
            np.hstack([self.pseudo_z, later.pseudo_z]),
            np.hstack([self.n_people, later.n_people]),
            self.grams + later.grams,
            self.half_grams + later.half_grams,
            self.stretch_gram + later.stretch_gram,
        )


def resample(
    conditions: Sequence[Condition],
    blocks: Sequence[slice],
    scores: np.ndarray,
    *,
    bootstraps: int,
    splits: int,
    stretches: int,
    seed: int,
) -> Resamples:
    """Bootstrap and halve the people, and cut the stimuli up, for (C, L) design scores."""
    counts = people.bootstrap_samples(conditions, bootstraps, seed)
    if len(counts) < 2:
        raise ValueError("too few subjects: nearly every bootstrap sample empties a condition")
    halves, n = people.half_samples(conditions, splits, seed), len(conditions)
    is_wide = moments_pay(conditions, len(counts), sum(b.stop - b.start for b in blocks))
    moments = MomentBootstrap(conditions, counts) if is_wide else None
    grams, half_grams = np.zeros((len(counts), n, n)), np.zeros((len(halves), 2 * n, 2 * n))
    over_stretches = np.zeros((n * stretches, n * stretches))
    pseudo_z, n_people = [np.empty((scores.shape[1], 0))], [np.empty(0)]
    for block in blocks:
        rows, parts = zip(*(each.cut_up(block, stretches) for each in conditions), strict=True)
        means = people.BlockMeans(conditions, rows)
        if moments and means.complete:
            pseudo_z.append(moments.add(means.rows, means.observed, scores))
        else:
            block_z, block_grams = people.bootstrap_block(means, scores, counts)
            pseudo_z.append(block_z)
            grams += block_grams
        n_people.append(means.n_people - means.absent())
        half_grams += people.halves_block(means, halves)
        over_stretches += stretch_gram(parts, means.usable)
    if moments:
        grams += moments.grams()
    return Resamples(np.hstack(pseudo_z), np.hstack(n_people), grams, half_grams, over_stretches)


@dataclass(frozen=True)
class Pls:
    """The latent variables (LVs) of a PLS, strongest first, with their tests.

    Attributes
    ----------
    conditions : tuple of str
        The order of the design scores.
    singular_values, explained : (L,) array
        Each LV's strength, and its share of the effect.
    p, null_95 : (L,) array
        Its p against no synchrony, or no link to the ratings, and that null's 95th percentile.
        A later LV passes this test even if the conditions are alike: see `holds`.
    split_half, split_half_5 : (L,) array
        The cosine between its brain patterns in two halves of the subjects: the median over
        splits, and the 5th percentile. NaN with fewer than four subjects in a condition.
    stretch_p : (L,) array
        Its p over stretches of the stimuli. NaN for series under two minutes.
    design_scores, design_sd, design_low, design_high : (C, L) array
        The conditions' weights, with their bootstrap SD and 95% interval.
    salience, pseudo_z, pseudo_z_p : (L, F) array
        The brain patterns, their ratio to their bootstrap SD, and its uncorrected two-sided p.
    """

    conditions: tuple[str, ...]
    singular_values: np.ndarray
    explained: np.ndarray
    p: np.ndarray
    null_95: np.ndarray
    split_half: np.ndarray
    split_half_5: np.ndarray
    stretch_p: np.ndarray
    design_scores: np.ndarray
    design_sd: np.ndarray
    design_low: np.ndarray
    design_high: np.ndarray
    salience: np.ndarray
    pseudo_z: np.ndarray
    pseudo_z_p: np.ndarray

    def holds(self, alpha: float = 0.05) -> np.ndarray:
        """Tell which LVs are above chance and hold across halves of the subjects, as (L,).

        That is a finding about these stimuli; ``stretch_p`` is about others of their kind.
        """
        return above_chance(self.p, alpha) & (self.split_half_5 > 0)


def above_chance(p: np.ndarray, alpha: float) -> np.ndarray:
    """Tell which LVs are significant along with all earlier ones; many LVs then gain nothing."""
    return np.maximum.accumulate(p) <= alpha


def infer(
    conditions: Sequence[str],
    contrasts: np.ndarray,
    lvs: LatentVariables,
    null: np.ndarray,
    samples: Resamples,
    as_published: bool = False,
) -> Pls:
    """Test the LVs of (C, K) contrasts against a null's (D, C, C) Gram matrices and the samples."""
    n_lvs = len(lvs.singular)
    chance = singular_values(contrasts.T @ null @ contrasts)[:, :n_lvs]
    agreement = np.full((1, n_lvs), np.nan)
    if len(samples.half_grams):
        agreement = people.half_agreement(samples.half_grams, contrasts, n_lvs)
    sampled = contrasts @ aligned_designs(contrasts.T @ samples.grams @ contrasts, lvs.design)
    low, high = np.percentile(sampled, [2.5, 97.5], axis=0)
    return Pls(
        conditions=tuple(map(str, conditions)),
        singular_values=lvs.singular,
        explained=lvs.explained,
        p=lv_p_values(lvs.singular, chance),
        null_95=np.percentile(chance, 95, axis=0),
        split_half=np.median(agreement, axis=0),
        split_half_5=np.percentile(agreement, 5, axis=0),
        stretch_p=stretch_p_values(samples.stretch_gram, contrasts, n_lvs),
        design_scores=contrasts @ lvs.design,
        design_sd=sampled.std(axis=0, ddof=1),
        design_low=low,
        design_high=high,
        salience=lvs.brain,
        pseudo_z=samples.pseudo_z,
        pseudo_z_p=people.pseudo_z_p(samples.pseudo_z, samples.n_people, as_published),
    )
