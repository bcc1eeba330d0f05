"""The steps of PLS that read the series: means, nulls, the bootstrap and univariate maps."""

from typing import Annotated

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Array, Bounds, Count, FromNpz, SeriesFile
from natflow.interfaces._outputs import AsJson, AsNpz, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.decomposition._pls_conditions import Condition, blocks_of, condition_mean
from natflow.methods.decomposition._pls_inference import resample
from natflow.methods.decomposition._pls_nulls import DRAWS_PER_SURROGATE, null_grams
from natflow.methods.decomposition._pls_univariate import univariate_tests
from natflow.nodes._rows import refusing
from natflow.workflows.pls.steps import _needs
from natflow.workflows.pls.steps._stored import stored_conditions

Stretches = Annotated[int, Bounds(0, 12)]


def _own_blocks(conditions: list[Condition], chunk: int, n_chunks: int) -> list[slice]:
    blocks = blocks_of(conditions)
    return [blocks[index] for index in chunk_share(len(blocks), chunk, n_chunks)]


@step(
    {"mean": MapOutput("The mean correlation between subjects, or with their ratings.")},
    needs=_needs.mean_needs,
)
def pls_condition_mean(
    series: list[SeriesFile],
    subjects: list[str] | None = None,
    conditions: list[str] | None = None,
    ratings: list[Array] | None = None,
) -> Outputs:
    """Average one condition's correlations: between subjects, or of each with their rating.

    Parameters
    ----------
    series
        The condition's time x feature series.
    subjects
        Whose each series is; by default each is another person's.
    conditions
        Each series' condition, which must be the same.
    ratings
        Each series' rating, for behavioural PLS.
    """
    grouped = stored_conditions(series, subjects, conditions, ratings)
    if len(grouped) > 1:
        raise InputError("pls_condition_mean takes the series of one condition")
    return {"mean": condition_mean(grouped[0])}


@step({"null": "Each draw's products between the conditions' means."}, needs=_needs.null_needs)
def pls_null(
    series: list[SeriesFile],
    subjects: list[str] | None = None,
    conditions: list[str] | None = None,
    ratings: list[Array] | None = None,
    draws: Count = 10_000,
    as_published: bool = False,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: Count = 1,
) -> Outputs:
    """Draw one chunk of the null of the LVs. It serves any contrasts.

    Each subject's series is shifted at all features alike, or all ratings are shifted together.
    Say ``rated=True`` if ratings will be connected, for the estimate of time.

    Parameters
    ----------
    series
        The time x feature series of all conditions.
    subjects, conditions
        Each series' subject and condition; by default another person's, and all the same.
    ratings
        Each series' rating, for behavioural PLS.
    draws
        Draws of all chunks together.
    as_published
        Use the paper's AAFT surrogates instead of shifts.
    seed
        Seed of the draws.
    chunk, n_chunks
        Which part of the work to do, from 0, and of how many.
    """
    grouped = stored_conditions(series, subjects, conditions, ratings)
    # A chunk takes whatever no other chunk would have to compute again.
    if as_published:
        own = chunk_share(-(-draws // DRAWS_PER_SURROGATE), chunk, n_chunks)
        drawn = range(draws)[own.start * DRAWS_PER_SURROGATE : own.stop * DRAWS_PER_SURROGATE]
        blocks = blocks_of(grouped)
    else:
        drawn, blocks = range(draws), _own_blocks(grouped, chunk, n_chunks)
    grams = null_grams(grouped, blocks, drawn, seed, as_published)
    return {"null": AsNpz(first_draw=drawn.start, grams=grams)}


@step(
    {"samples": "This chunk's pseudo-Z, and the products between its resampled means."},
    needs=_needs.bootstrap_needs,
)
def pls_bootstrap(
    series: list[SeriesFile],
    lvs: FromNpz,
    subjects: list[str] | None = None,
    conditions: list[str] | None = None,
    ratings: list[Array] | None = None,
    bootstraps: Count = 10_000,
    splits: int = 200,
    stretches: Stretches = 0,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: Count = 1,
) -> Outputs:
    """Bootstrap the subjects, and split them into halves, at one chunk of the features.

    Parameters
    ----------
    series, subjects, conditions, ratings
        As for ``pls_null``.
    lvs
        The latent variables, from ``pls_svd``.
    bootstraps, splits
        Bootstrap samples of the subjects, and splits of them into halves.
    stretches
        Cut each condition into this many, from 6 to 12, for the test over stimuli; 0 for none.
    seed
        Seed of the samples.
    chunk, n_chunks
        Which part of the features to do, from 0, and of how many.
    """
    grouped = stored_conditions(series, subjects, conditions, ratings)
    with refusing():
        samples = resample(
            grouped,
            _own_blocks(grouped, chunk, n_chunks),
            lvs["contrasts"] @ lvs["design"],
            bootstraps=bootstraps,
            splits=splits,
            stretches=stretches,
            seed=seed,
        )
    return {"samples": AsNpz(chunk=chunk, **vars(samples))}


@step(
    {
        "mean_effect": MapOutput("The mean over conditions of the ISC, or of the rating's beta."),
        "mean_t": MapOutput("Its t over subjects."),
        "mean_p": MapOutput("Its two-sided p."),
        "contrast_effect": MapOutput("The weighted sum of the conditions."),
        "contrast_t": MapOutput("Its t over subjects."),
        "contrast_p": MapOutput("Its two-sided p."),
        "stretch_p": "The p of each of the two maps as a whole, over stretches of the stimuli.",
    },
    needs=_needs.univariate_needs,
)
def pls_univariate(
    series: list[SeriesFile],
    subjects: list[str] | None = None,
    conditions: list[str] | None = None,
    ratings: list[Array] | None = None,
    weights: list[float] | None = None,
    stretches: Stretches = 0,
) -> Outputs:
    """Test the grand mean and one contrast at each feature: of the ISC, or of a GLM on ratings.

    Parameters
    ----------
    series, subjects, conditions, ratings
        As for ``pls_null``.
    weights
        Each condition's weight in the contrast.
    stretches
        As for ``pls_bootstrap``.
    """
    grouped = stored_conditions(series, subjects, conditions, ratings)
    contrasts = {"mean": np.full(len(grouped), 1 / len(grouped))}
    if weights:
        contrasts["contrast"] = np.array(weights)
    found = univariate_tests(grouped, [*contrasts.values()], stretches)
    tests = dict(zip(contrasts, found, strict=True))
    maps = {
        f"{name}_{statistic}": getattr(test, statistic)
        for name, test in tests.items()
        for statistic in ("effect", "t", "p")
    }
    return maps | {"stretch_p": AsJson({name: test.stretch_p for name, test in tests.items()})}
