"""Small simulated PLS studies held in memory, for measuring error rates and power."""

import numpy as np
from scipy import ndimage, signal

from natflow.methods.decomposition._pls import aligned_designs, lv_p_values, singular_values
from natflow.methods.decomposition._pls_conditions import (
    Condition,
    blocks_of,
    condition_mean,
    condition_pls,
)
from natflow.methods.decomposition._pls_nulls import null_grams
from natflow.methods.decomposition._pls_people import (
    BlockMeans,
    bootstrap_block,
    bootstrap_samples,
    half_agreement,
    half_samples,
    halves_block,
    jackknife_t,
    pseudo_z_p,
)
from natflow.methods.resampling._fdr import benjamini_hochberg

PEOPLE, VOLUMES, FEATURES, CONDITIONS = 12, 80, 60, 3
PLANTED = slice(0, 20)


def _field(rng: np.random.Generator, *leading: int) -> np.ndarray:
    """Unit-variance AR(1) noise, smooth along a ring of features."""
    white = rng.standard_normal((*leading, VOLUMES, FEATURES))
    smooth = ndimage.gaussian_filter1d(white, 3, axis=-1, mode="wrap")
    field = signal.lfilter([1], [1, -0.4], smooth, axis=-2)
    return (field / field.std()).astype(np.float32)


def _course(rng: np.random.Generator, *leading: int) -> np.ndarray:
    course = ndimage.gaussian_filter1d(rng.standard_normal((*leading, VOLUMES)), 2, mode="wrap")
    return course / course.std(axis=-1, keepdims=True)


def synchrony_study(seed: int, strengths: tuple[float, ...] = (0,) * CONDITIONS) -> list[Condition]:
    """Smooth noise, plus one response at the planted features, as strong as each condition says."""
    rng = np.random.default_rng(seed)
    response = _field(rng)[:, PLANTED]
    series = _field(rng, len(strengths), PEOPLE)
    series[..., PLANTED] += np.reshape(strengths, (-1, 1, 1, 1)) * response
    return [Condition(list(each), np.arange(PEOPLE)) for each in series]


def difference_study(seed: int, change: float = 0) -> list[Condition]:
    """Synchrony at the planted features in all conditions, and elsewhere in the first alone."""
    conditions = synchrony_study(seed, (0.7,) * CONDITIONS)
    response = _field(np.random.default_rng([seed, 1]))[:, 30:50]
    for series in conditions[0].series:
        series[:, 30:50] += change * response
    return conditions


def rating_study(seed: int, film: float = 0, effect: float = 0) -> list[Condition]:
    """Ratings that people largely agree on.

    ``film`` is the strength of a response that everyone shares but that is unrelated to the
    ratings; ``effect`` is how strongly the planted features follow a person's rating.
    """
    rng = np.random.default_rng(seed)
    conditions = []
    for _ in range(CONDITIONS):
        ratings = _course(rng) + 0.5 * _course(rng, PEOPLE)
        series = _field(rng, PEOPLE) + film * _field(rng)
        series[..., PLANTED] += effect * ratings[..., None]
        conditions.append(Condition(list(series), np.arange(PEOPLE), list(ratings)))
    return conditions


def first_p(conditions: list[Condition], seed: int, as_published: bool = False) -> float:
    """The first LV's p-value, from 199 draws."""
    lvs = condition_pls([condition_mean(each) for each in conditions])
    grams = null_grams(conditions, blocks_of(conditions), range(199), seed, as_published)
    return lv_p_values(lvs.singular, singular_values(grams))[0]


def _means(conditions: list[Condition]) -> BlockMeans:
    return BlockMeans(conditions, [each.rows(slice(None)) for each in conditions])


def second_lv_holds(conditions: list[Condition], seed: int) -> bool:
    """Whether the second LV agrees between the halves in 95% of 100 splits."""
    grams = halves_block(_means(conditions), half_samples(conditions, 100, seed))
    return np.percentile(half_agreement(grams, np.eye(len(conditions)), 2)[:, 1], 5) > 0


def first_map(conditions: list[Condition], seed: int, as_published: bool = False) -> np.ndarray:
    """The (F,) features of the first LV that pass a false discovery rate of 5%."""
    means = _means(conditions)
    scores = condition_pls(means.observed).design
    z, _ = bootstrap_block(means, scores, bootstrap_samples(conditions, 300, seed))
    return benjamini_hochberg(pseudo_z_p(z[0], PEOPLE, as_published)) <= 0.05


def first_score_interval(conditions: list[Condition], seed: int) -> np.ndarray:
    """The 95% interval of the first condition's score in the first LV."""
    means = _means(conditions)
    design = condition_pls(means.observed).design
    _, grams = bootstrap_block(means, design, bootstrap_samples(conditions, 300, seed))
    return np.percentile(aligned_designs(grams, design)[:, 0, 0], [2.5, 97.5])


def univariate_p(conditions: list[Condition], weights: tuple[float, ...]) -> np.ndarray:
    """The (F,) p-values of one contrast of the conditions' means."""
    return jackknife_t(_means(conditions), np.array(weights))[2]
