"""Three measures of synchrony over time. S subjects, T volumes, F features.

Each prepares (S, T, F) series once, and returns a function from the subjects' (S,) circular
shifts to a (T, F) course. A pattern has one course for all its features.
"""

from collections.abc import Callable

import numpy as np

from natflow.methods.connectivity._isfc_test import shifted_sum
from natflow.methods.correlation._isc import unit_series

Course = Callable[[np.ndarray], np.ndarray]

_FILTER_ORDER = 5
# scipy pads each end by this many volumes, and the run must be longer.
FILTER_PADDING = 3 * (2 * _FILTER_ORDER + 1)
# A window or a pattern that varies by less than this share of the run's SD is flat.
_FLAT = 1e-3


def _z_scores(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit, valid = unit_series(series)
    return unit * np.float32(np.sqrt(series.shape[-2])), valid


def _window_scales(z: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each window's mean, and the inverse of its centred norm or 0, along the last axis."""
    wrapped = np.concatenate([z[..., -1:], z, z[..., : window - 1]], axis=-1, dtype=float)
    sums = np.cumsum([wrapped, wrapped**2], axis=-1)
    mean, power = (sums[..., window:] - sums[..., :-window]) / window
    usable = (variance := power - mean**2) > _FLAT**2
    scale = usable / np.sqrt(window * np.where(usable, variance, 1))
    return mean.astype(np.float32), scale.astype(np.float32)


def window_isc(series: np.ndarray, window: int) -> Course:
    """Prepare the mean pairwise ISC in the window that starts at each volume and wraps round."""
    from natflow.methods.dynamics._window_kernel import add_squares

    n_subjects, n_volumes, n_features = series.shape
    z = np.ascontiguousarray(_z_scores(series)[0].transpose(2, 0, 1))
    mean, scale = _window_scales(z, window)
    offset, present = ((x.transpose(1, 2, 0)).astype("f4", "C") for x in (mean * scale, scale > 0))
    steady = present[:, 0].sum(axis=0) if (present == present[:, :1]).all() else None
    # Two rounds of each run, and subjects of zeros to make up a multiple of four.
    length, spare = 2 * n_volumes + window, -n_subjects % 4
    values, scales = np.zeros((2, n_features, n_subjects + spare, length), np.float32)
    for wrapped, once in ((values, z), (scales, scale)):
        wrapped[:, :n_subjects] = np.concatenate([once, once, once[..., :window]], axis=-1)
    rows = np.arange(0, values.size, length).reshape(n_features, -1)

    def course(shifts: np.ndarray) -> np.ndarray:
        offsets = np.ascontiguousarray(shifted_sum(offset, shifts).T)
        starts = (rows + np.append(shifts, np.zeros(spare, int))).astype(np.uint64)
        total, squares = np.empty(n_volumes, np.float32), np.zeros_like(offsets)
        add_squares(values.ravel(), scales.ravel(), offsets, starts, window, total, squares)
        n = shifted_sum(present, shifts) if steady is None else steady
        return (squares.T - n) / np.where(n > 1, n * (n - 1), np.nan)

    return course


def phase_synchrony(series: np.ndarray, band: tuple[float, float], tr: float) -> Course:
    """Prepare the length of the subjects' mean unit vector, of Hilbert phases within a band."""
    from scipy import signal

    z, valid = _z_scores(series)
    sections = signal.butter(_FILTER_ORDER, band, "bandpass", fs=1 / tr, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(sections, z.astype(float), axis=1), axis=1)
    vectors = np.ascontiguousarray(analytic / np.maximum(np.abs(analytic), 1e-30), np.complex64)
    n = valid.sum(axis=0, dtype=np.float32)
    n[n < 2] = np.nan
    return lambda shifts: np.abs(shifted_sum(vectors, shifts)) / n


def pattern_isc(series: np.ndarray) -> Course:
    """Prepare the mean correlation, across features, of each subject with the others' mean.

    A subject's correlation is over the features that they and someone else have.
    """
    z, valid = np.empty(series.shape, np.float32), np.empty(series.shape[::2], bool)
    for subject, own in enumerate(series):
        z[subject], valid[subject] = _z_scores(own)
    valid &= valid.sum(axis=0) > 1
    z *= valid[:, None]
    has, n_volumes = valid.astype(np.float32), series.shape[1]
    weight = 1 / np.maximum(has.sum(axis=0) - 1, 1)
    size = np.where(valid.sum(axis=1) > 2, has.sum(axis=1), np.nan)[:, None]
    # A subject's own share in each sum, at each of their volumes.
    fixed = np.stack(
        [z.sum(axis=2), z @ weight, *(np.array([x**2 @ weight**k for x in z]) for k in range(3))]
    )
    subjects, is_even = np.arange(len(z))[:, None], np.ptp(weight) == 0

    def with_each(pattern: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        products = np.empty(z.shape[:2], np.float32)
        for out, own, shift in zip(products, z, shifts, strict=True):
            rest = n_volumes - shift
            out[:rest] = np.einsum("tf,tf->t", own[shift:], pattern[:rest])
            out[rest:] = np.einsum("tf,tf->t", own[:shift], pattern[rest:])
        return products

    def course(shifts: np.ndarray) -> np.ndarray:
        volumes = (np.arange(n_volumes) + shifts[:, None]) % n_volumes
        own_sum, own_share, own_square, own_product, own_spread = fixed[:, subjects, volumes]
        everyone = shifted_sum(z, shifts) * weight
        product = with_each(everyone, shifts)
        weighted = product * weight[0] if is_even else with_each(everyone * weight, shifts)
        others_sum = has @ everyone.T - own_share
        others = has @ (everyone**2).T - 2 * weighted + own_spread - others_sum**2 / size
        own = own_square - own_sum**2 / size
        usable = np.minimum(own, others) > _FLAT**2 * size
        covariance = product - own_product - own_sum * others_sum / size
        r = np.where(usable, covariance / np.sqrt(np.where(usable, own * others, 1)), 0)
        n = usable.sum(axis=0)
        return (r.sum(axis=0) / np.where(n > 1, n, np.nan))[:, None]

    return course
