"""Small studies drawn from the viewers of Song et al.'s films. S subjects, T volumes, F parcels."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from benchmarks.harness import Row, public_data, rate

STUDIES = 200


@cache
def viewers(condition: str) -> np.ndarray:
    """Return the (S, T, 200) series of the sitcom, the documentary or rest."""
    files = sorted((public_data() / "song" / "series").glob(f"*_{condition}.npy"))
    return np.array([np.load(file) for file in files], np.float32)


def excerpt(
    rng: np.random.Generator, shape: tuple[int, int, int], in_step: bool = True
) -> np.ndarray:
    """Return random viewers and parcels of the sitcom: all in one stretch, or each in their own."""
    film = viewers("sitcom")
    subjects, parcels = (rng.permutation(film.shape[k])[: shape[k]] for k in (0, 2))
    if in_step:
        starts = np.full(shape[0], rng.integers(film.shape[1] - shape[1] + 1))
    else:
        # Far enough apart that no two viewers see the same moment at once.
        starts = rng.permutation(
            np.linspace(0, film.shape[1] - shape[1] - 40, shape[0]).astype(int)
        )
        starts += rng.integers(20) + rng.integers(20, size=shape[0])
    return np.array(
        [film[s, t : t + shape[1], parcels].T for s, t in zip(subjects, starts, strict=True)]
    )


def with_artefacts(rng: np.random.Generator, series: np.ndarray) -> np.ndarray:
    """Return series in which everyone has their own spikes, and a third lack a parcel."""
    series = series + 5 * (rng.random((*series.shape[:2], 1)) < 0.02).astype(np.float32)
    for subject in range(0, len(series), 3):
        series[subject, :, rng.integers(series.shape[2])] = np.nan
    return series


def rate_rows(
    rows: Sequence[tuple[str, str]], study: Callable[[np.random.Generator, int], Sequence[bool]]
) -> Iterator[Row]:
    """Run a study many times; it answers yes or no for each row's description and target."""
    hits = np.sum([study(np.random.default_rng(n), n) for n in range(STUDIES)], axis=0)
    for (what, target), n in zip(rows, hits, strict=True):
        yield Row(what, rate(int(n), STUDIES), target)


def any_found(p: np.ndarray) -> bool:
    """Tell whether any p-value is at most 0.05."""
    return bool((p <= 0.05).any())
