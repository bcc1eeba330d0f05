"""Tissue classes from T1-weighted intensities. Shapes: N voxels, K classes."""

import numpy as np

_FITTED_VOXELS = 50_000
_ITERATIONS = 20
# Lets a voxel's intensity overrule the atlas, as it must in a large ventricle.
_PRIOR_FLOOR = 0.03


def _posterior(
    values: np.ndarray, priors: np.ndarray, means: np.ndarray, variance: float
) -> np.ndarray:
    log_density = -((values - means[:, None]) ** 2) / (2 * variance)
    weighted = priors * np.exp(log_density - log_density.max(axis=0))
    return weighted / weighted.sum(axis=0)


def tissue_probabilities(values: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Return (K, N) probabilities from a mixture of Gaussians with (K, N) spatial priors.

    The classes share one variance, so a brighter voxel never looks more like a darker class.
    """
    values = np.minimum(values, np.percentile(values, 99.5))  # vessels and fat
    priors = priors + _PRIOR_FLOOR
    step = max(1, len(values) // _FITTED_VOXELS)
    sample, sample_priors = values[::step].astype(float), priors[:, ::step]
    if not np.ptp(sample):
        raise ValueError("the image is flat where the brain should be")
    shares = sample_priors / sample_priors.sum(axis=0)
    for _ in range(_ITERATIONS):
        means = shares @ sample / shares.sum(axis=1)
        variance = (shares * (sample - means[:, None]) ** 2).sum() / len(sample)
        variance = max(variance, 1e-4 * sample.var())
        shares = _posterior(sample, sample_priors, means, variance)
    return _posterior(values, priors, means.astype(np.float32), float(variance)).astype(np.float32)
