"""ISC against subjects' scores."""

from typing import Any

import numpy as np

from natflow.interfaces._kinds import Array, Count, Rate, RunLabels, Score
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, AsNpz, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack, ahead_gb
from natflow.methods.correlation._isc import correlation_matrices, unit_series
from natflow.methods.traits._pair_models import Model
from natflow.methods.traits._trait_test import Traits, trait_test_in_blocks
from natflow.nodes._rows import refusing
from natflow.nodes.resampling._people import Sample, score_of
from natflow.nodes.resampling._thresholds import keep_significant
from natflow.report._findings import count

_FINN = (
    "Finn ES, et al. (2020). Idiosynchrony: From shared responses to individual differences during "
    "naturalistic neuroimaging. NeuroImage 215:116828."
)
_DEKKER = (
    "Dekker D, Krackhardt D, Snijders TAB (2007). Sensitivity of MRQAP tests to collinearity and "
    "autocorrelation conditions. Psychometrika 72:563-581."
)
MODELS_IN_WORDS = {
    "nearest": "the nearness of the two subjects' ranks on the score",
    "mean": "the mean of the two subjects' ranks on the score",
    "pairs": "the pair's value in a given matrix",
}


def _needs(draws: int, size: DataSize = TYPICAL) -> Needs:
    pairs = size.runs**2 / 2
    series, ranks = min(0.2, 2 * size.gb), min(0.5, 20e-9 * pairs * size.features)
    series += ahead_gb(size.runs * size.volumes, size.features)
    gb = 0.15 + series + ranks + 4e-8 * draws * size.runs
    return Needs(gb, 0.02 + size.gb / 6 + draws * (pairs + 50) * size.features / 2e12)


def _covariates(people: Sample, covariates: Any) -> np.ndarray | None:
    if covariates is None or not len(covariates):
        return None
    is_one = isinstance(covariates, dict | str) or isinstance(covariates[0], int | float)
    if not is_one and any(isinstance(one, str) for one in covariates):
        raise ValueError("give each of several covariates as {subject: value}")
    return np.column_stack([score_of(people, c) for c in ([covariates] if is_one else covariates)])


def _at_peak(series: SeriesStack, traits: Traits, r: np.ndarray) -> AsNpz:
    feature = int(np.abs(np.nan_to_num(r)).argmax())
    unit, valid = unit_series(series.read(slice(feature, feature + 1)))
    used = traits.included & valid[:, 0]
    isc = correlation_matrices(unit[used])[0]
    return AsNpz(feature=feature, r=r[feature], used=used, isc=isc, model=traits.model(used))


def trait_methods(models: list[str], draws: int, covariates: str) -> str:
    """Return how the test was done; ``covariates`` names those that were held constant."""
    related = " and, separately, to ".join(MODELS_IN_WORDS[model] for model in models)
    held = (
        f"The nearness and the mean of the ranks on {covariates} were regressed out of both, and "
        "the model's residuals were permuted (Dekker et al., 2007). "
    )
    return (
        "At each feature, the inter-subject correlation (ISC) of each pair of subjects was related "
        f"by Spearman's correlation to {related} (inter-subject representational similarity "
        f"analysis; Finn et al., 2020). {held * bool(covariates)}Two-sided p-values came from "
        f"{draws:,} permutations of the subjects, and were corrected for the family-wise error "
        "rate over features by the largest correlation."
    )


@step(
    {
        "statistic": DrawnMap("Spearman's correlation, over pairs, of their ISC with the model."),
        "p": MapOutput("Two-sided family-wise p-values."),
        "p_uncorrected": MapOutput("P-values of each feature by itself."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("The correlation, 0 where it is not significant."),
        "peak": "The strongest feature: who was used there, and their pairs' ISC and model.",
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def trait_test(
    series: SeriesStack,
    score: Score = None,
    model: Model = "nearest",
    pairs: Array | None = None,
    covariates: Score = None,
    draws: Count = 5000,
    alpha: Rate = 0.05,
    seed: int = 0,
    runs: RunLabels | None = None,
) -> Outputs:
    """Find where the ISC of pairs of subjects goes with their scores (inter-subject RSA).

    Parameters
    ----------
    series
        Each subject's series of one condition.
    score
        A column of the participants table, ``{subject: value}``, or a value for each subject in
        order. A subject without one is left out.
    model
        "nearest": people with similar scores are alike. "mean": high scorers are alike, and low
        scorers are not.
    pairs
        Instead of a score and a model: a subjects x subjects matrix, in the order of the series.
    covariates
        A score to hold constant, or a list with ``{subject: value}`` for each of several.
    draws
        Permutations of the subjects.
    alpha
        The family-wise error rate.
    seed
        Seed of the draws.
    runs
        Whose each series is. A Flow sets it.

    Examples
    --------
    >>> ages = {subject: 20 + 3 * n for n, subject in enumerate(flow.study.subjects)}
    >>> flow.add(nodes.trait_test(model="mean"), series=flow.runs.of("part1"), score=ages)
    """
    labels = (runs or {}).get("series", ())
    subjects = [run["subject"] for run in labels] or [str(n + 1) for n in range(series.shape[0])]
    people = Sample(dict.fromkeys(subjects, np.empty(0)), "", bool(labels))
    with refusing():
        if (score is None) == (pairs is None):
            raise ValueError("needs either a score or a matrix of pairs")
        values = score_of(people, score) if pairs is None else pairs
        held = _covariates(people, covariates)
        traits = Traits(values, model, held, len(subjects))
        test = trait_test_in_blocks(series.reading_ahead(), series.shape, traits, draws, seed)
        if np.isnan(test.r).all():
            raise ValueError("at every feature, too many subjects' series are flat or missing")
    significant, kind = test.p <= alpha, model if pairs is None else "pairs"
    n, n_held = int(traits.included.sum()), 0 if held is None else held.shape[1]
    about = {
        "finding": f"ISC goes with {MODELS_IN_WORDS[kind]} at {significant.sum():,} of "
        f"{np.isfinite(test.r).sum():,} features in {n} people (family-wise p ≤ {alpha:g}). The "
        "test generalises over people, not over stimuli.",
        "methods": trait_methods([kind], draws, count(n_held, "covariate") * bool(n_held)),
        "notices": people.notices,
        "references": [_FINN, *[_DEKKER] * bool(n_held)],
        "n_subjects": n,
    }
    return {
        "statistic": test.r,
        "p": test.p,
        "p_uncorrected": test.p_uncorrected,
        "significant": significant,
        "thresholded": keep_significant(test.r, significant),
        "peak": _at_peak(series, traits, test.r),
        "about": AsJson(about),
    }
