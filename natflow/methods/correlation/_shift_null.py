"""Mean pairwise ISC after circular shifts. S subjects, T volumes, F features, D draws.

A shift of s moves a series as ``numpy.roll(series, s)`` does.
"""

import numpy as np

from natflow.methods.correlation._isc import pair_counts
from natflow.methods.correlation._lag_tables import TABLE_COST, lag_sums
from natflow.methods.resampling._draws import feature_blocks, shift_draws

# Measured cost of looking up a lag, in additions.
_LOOKUP_COST = 0.25
# Running sums of about this many floats stay in the processor's cache.
_CACHE_FLOATS = 600_000
_MOST_PAIRED = 32
_TEAMS = 16


def _sums_by_spectra(unit: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Sum the shifted series as one matrix product per frequency, then apply Parseval."""
    from scipy import fft

    n_volumes = unit.shape[1]
    spectra = np.ascontiguousarray(fft.rfft(unit, axis=1).transpose(1, 0, 2))
    turns = np.exp(-2j * np.pi * np.arange(n_volumes) / n_volumes).astype(np.complex64)
    own_power = np.einsum("stf,stf->f", unit, unit, dtype=np.float64)
    sums = np.empty((len(shifts), unit.shape[2]), np.float32)
    for block in feature_blocks(len(shifts), max(256, _CACHE_FLOATS // (4 * unit.shape[2]))):
        power = np.zeros((block.stop - block.start, 2 * unit.shape[2]), np.float32)
        for k in range(1, len(spectra)):
            total = (turns[k * shifts[block] % n_volumes] @ spectra[k]).view(np.float32)
            total *= total
            power += total / 2 if 2 * k == n_volumes else total
        sums[block] = (power[:, ::2] + power[:, 1::2]) / n_volumes - own_power / 2
    return sums


def shifted_isc(unit: np.ndarray, valid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the (D, F) float32 mean pairwise ISC under (D, S) shifts, by the cheaper route."""
    n_subjects, n_volumes, _ = unit.shape
    n_pairs = n_subjects * (n_subjects - 1) / 2
    by_tables = _LOOKUP_COST * n_pairs * (TABLE_COST * n_volumes + len(shifts))
    by_spectra = len(shifts) * n_volumes * (4 + n_subjects / 6)
    sums = (lag_sums if by_tables <= by_spectra else _sums_by_spectra)(unit, shifts)
    sums /= pair_counts(valid).astype(np.float32)
    return sums


def _round_length(n_volumes: int) -> int:
    return max(1000, 4 * n_volumes)


def team_shifts(
    seed: int, stream: str, draws: range, n_subjects: int, n_volumes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (S,) own and (D, 16) team shifts for draws of one round; subject s is in team s % 16.

    Pairs grow as S squared. So in a large study a subject's shift is the sum of their own, drawn
    once a round, and their team's, drawn each time. Each draw is still uniform over all shifts,
    but needs only the pairs of teams.
    """
    index = draws.start // _round_length(n_volumes)
    own = shift_draws(seed, f"{stream}/own", range(index, index + 1), n_subjects, n_volumes)[0]
    return own, shift_draws(seed, stream, draws, _TEAMS, n_volumes)


def null_isc(
    unit: np.ndarray, valid: np.ndarray, seed: int, stream: str, draws: range, reach: int = 0
) -> np.ndarray:
    """Return the (D, F) mean pairwise ISC of (S, T, F) unit series under random shifts.

    With ``reach``, each pair gives its highest correlation within so many lags either way.
    """
    n_subjects, n_volumes, n_features = unit.shape
    pairs = pair_counts(valid).astype(np.float32)
    if n_subjects <= _MOST_PAIRED or reach:
        sums = lag_sums(unit, shift_draws(seed, stream, draws, n_subjects, n_volumes), reach)
        return np.divide(sums, pairs, out=sums)
    rounds, length = [], _round_length(n_volumes)
    for first in range(draws.start - draws.start % length, draws.stop, length):
        part = range(max(first, draws.start), min(first + length, draws.stop))
        own, shifts = team_shifts(seed, stream, part, n_subjects, n_volumes)
        teams = np.zeros((_TEAMS, n_volumes, n_features), np.float32)
        for subject, shift in enumerate(own):
            teams[subject % _TEAMS] += np.roll(unit[subject], shift, axis=0)
        within = (np.einsum("gtf,gtf->f", teams, teams, dtype=float) - valid.sum(axis=0)) / 2
        rounds.append((lag_sums(teams, shifts) + within.astype(np.float32)) / pairs)
    return np.concatenate(rounds)


def shift_null_sd(spectra: np.ndarray, valid: np.ndarray, n_volumes: int) -> np.ndarray:
    """Return the exact (F,) SD of the mean pairwise ISC over all shifts; its mean is zero.

    ``spectra`` are the unit series' (S, T // 2 + 1, F) Fourier transforms. The lags of any two
    pairs are independent, so variances add; each pair's is the inner product of its power spectra.
    """
    power = np.square(spectra.real)
    power += np.square(spectra.imag)
    # Each subject times those before them: a difference of large sums would lose a weak overlap.
    before, over_pairs = power[0].copy(), np.zeros_like(power[0])
    for own in power[1:]:
        over_pairs += own * before
        before += own
    if n_volumes % 2 == 0:
        over_pairs[-1] /= 2
    return np.sqrt(2 * over_pairs.sum(axis=0, dtype=float)) / n_volumes / pair_counts(valid)
