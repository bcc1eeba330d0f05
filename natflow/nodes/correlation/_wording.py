"""Sentences that the nodes and the ISC report share."""

import numpy as np

from natflow.methods.correlation._timing import shared_bursts

HERBEC = (
    "Herbec A, Kauppi J-P, Jola C, Tohka J, Pollick FE (2015). Differences in fMRI intersubject "
    "correlation while viewing unedited and edited videos of dance performance. Cortex 71:341-348."
)
ZPF = (
    "Raghunathan TE, Rosenthal R, Rubin DB (1996). Comparing correlated but nonoverlapping "
    "correlations. Psychological Methods 1:178-183."
)
FEW_STRETCHES = (
    "Neighbouring stretches of a film resemble each other, so for clips of about five minutes the "
    "test over stretches is somewhat too liberal, and it has little power."
)


def shift_methods(draws: int, fdr: float, seed: int, standardised: bool = True) -> str:
    """Return how ISC was tested."""
    scaled = ", each standardised by the SD of its own null distribution" * standardised
    return (
        "The mean pairwise ISC was tested against random circular shifts of each subject's series "
        f"({draws:,} null values pooled over the map{scaled}; seed {seed}), at a false discovery "
        f"rate of q = {fdr:g} (Benjamini and Hochberg, 1995)."
    )


def pair_methods(first: str, second: str, by_zpf: bool) -> str:
    """Return how each pair's two correlations were compared."""
    measure = (
        "the modified Pearson-Filon statistic (ZPF; Raghunathan et al., 1996)"
        if by_zpf
        else "the difference of Fisher's z, as the conditions differ in length"
    )
    return f"For each pair of subjects, {first} was compared with {second} by {measure}."


def _maximum(alpha: float) -> str:
    return f"corrected by the maximum t over the map (two-sided, family-wise alpha = {alpha:g})"


def flip_methods(flips: int, alpha: float) -> str:
    """Return how a contrast was tested over people."""
    return (
        f"The mean over pairs was tested by {flips:,} sign flips of the subjects' jackknife "
        f"pseudo-values, {_maximum(alpha)}. This test generalises over people, for these two clips."
    )


def stretch_methods(length: str, permutations: int, alpha: float) -> str:
    """Return how a contrast was tested over stretches."""
    return (
        "To generalise over the stimulus, ISC was also computed in consecutive stretches of "
        f"{length}, and the conditions were compared by Welch's t, with {permutations:,} "
        f"permutations of the stretches, {_maximum(alpha)}."
    )


def group_methods(first: str, second: str, permutations: int, alpha: float) -> str:
    """Return how groups were compared."""
    return (
        f"ISC was computed within {first} and within {second} separately. The groups' jackknife "
        f"pseudo-values were compared by Welch's t, with {permutations:,} permutations of the "
        f"subjects, {_maximum(alpha)}."
    )


def band_name(low: float, high: float) -> str:
    """Return a band's limits in words."""
    return f"{low:.3g} to {high:.3g} Hz" if low else f"below {high:.3g} Hz"


def burst_notices(power: np.ndarray, lead: str = "The") -> list[str]:
    """Return a warning if the subjects' (S, T) power peaks at the same moments."""
    if not len(volumes := shared_bursts(power)):
        return []
    return [
        f"{lead} subjects' signals are unusually large at the same moments, most of all at volume "
        f"{', '.join(map(str, sorted(volumes[:5])))} (counted from 0). If that is motion or the "
        "scanner, ISC's p-values are too small: denoise, scrub or despike the runs."
    ]
