"""Linear models with a random intercept for each subject, by statsmodels.

Shapes: S subjects, M films.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class MixedFit:
    """The fixed effects, intercept left out, in the order of ``terms``."""

    terms: tuple[str, ...]
    coefficients: np.ndarray
    errors: np.ndarray
    p: np.ndarray
    aic: float
    n: int


def fit_random_intercept(outcome: np.ndarray, predictors: Mapping[str, np.ndarray]) -> MixedFit:
    """Regress an (S, M) outcome on (S, M) predictors, leaving out NaN.

    The fit is by maximum likelihood, because restricted likelihoods of models with different
    predictors, and so their AIC, cannot be compared.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM

    columns = np.stack(list(predictors.values()), axis=-1).astype(float)
    known = np.isfinite(outcome) & np.isfinite(columns).all(axis=-1)
    subjects, columns = np.nonzero(known)[0], columns[known]
    if len(np.unique(subjects)) < 3 or len(columns) < columns.shape[1] + 4:
        raise ValueError("there are too few subjects or rated films")
    spread = columns.std(axis=0)
    scaled = (columns - columns.mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf)
    design = np.column_stack([np.ones(len(columns)), scaled])
    if np.linalg.matrix_rank(design) < design.shape[1] or not np.ptp(outcome[known]):
        raise ValueError("the ratings or a predictor do not vary, or two predictors are the same")
    with warnings.catch_warnings():
        # Subjects who do not differ put the variance on its boundary, where gradient methods
        # fail and statsmodels warns, although the fixed effects are sound.
        warnings.simplefilter("ignore")
        fit = MixedLM(outcome[known], design, subjects).fit(reml=False, method="powell")
        errors, p = fit.bse_fe[1:] / spread, fit.pvalues[1 : design.shape[1]]
    if not fit.converged or not np.isfinite(errors).all():
        raise ValueError("the fit did not converge")
    return MixedFit(
        tuple(predictors),
        fit.fe_params[1:] / spread,
        errors,
        p,
        float(fit.aic),
        len(columns),
    )
