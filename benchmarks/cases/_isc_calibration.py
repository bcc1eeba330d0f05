"""Error rates and power of the ISC tests. A study has 100 parcels unless a row says otherwise."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases._isc_studies import (
    bootstrap_interval,
    contrast_p,
    dealt,
    excerpt,
    mixed_groups_p,
    song_series,
    synchronised,
    weakened,
    with_spikes,
)
from benchmarks.harness import Row, rate
from natflow import methods
from natflow.methods.correlation._pooled_null import PUBLISHED_DRAWS, needed_draws
from natflow.methods.correlation._sources import InMemory
from natflow.methods.correlation._synchrony import synchrony
from natflow.methods.correlation._timing import shared_bursts
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.simulate._core import ar1_noise

Rng = np.random.Generator
_DRAWS = 399
_NULL = "at most 5%"


def _outcomes(study: Callable[[Rng, int], Any], n: int = 200) -> np.ndarray:
    """Return (outcomes, n) results of n studies, each with a generator and seed of its own."""
    return (
        np.array([study(np.random.default_rng(seed), seed) for seed in range(n)]).reshape(n, -1).T
    )


def _rate(outcome: np.ndarray) -> str:
    return rate(int(outcome.sum()), len(outcome))


def _found(p: np.ndarray, fdr: float = 0.05) -> np.ndarray:
    return benjamini_hochberg(p) <= fdr


def _map_rows(rest: np.ndarray, film: np.ndarray) -> Iterator[Row]:
    def null(rng: Rng, seed: int) -> list[bool]:
        plain = excerpt(rng, rest, 12, 150)
        studies = [plain, with_spikes(rng, plain, False), with_spikes(rng, plain, True)]
        found = [_found(methods.shift_test(series, seed=seed).p).any() for series in studies]
        studies[0] = excerpt(rng, film, 12, 150)
        return found + [len(shared_bursts(synchrony(InMemory(x)).power)) > 0 for x in studies]

    plain, own, shared, warned_film, _, warned = _outcomes(null)
    yield Row("ISC map, rest, 12 people x 150 s: any parcel at q = 0.05", _rate(plain), _NULL)
    yield Row("The same with three motion spikes of 5 SD in each person", _rate(own), _NULL)
    yield Row("The same with everyone's spikes at the same moments", _rate(shared), "a notice")
    yield Row("Of those studies, a finding without the notice", _rate(shared & ~warned), _NULL)
    yield Row("That notice on the sitcom as it is", _rate(warned_film))

    def power(rng: Rng, seed: int) -> list[float]:
        series = excerpt(rng, film, 5, 300)
        tests = (
            methods.shift_test(series, draws=draws // 100, seed=seed)
            for draws in (needed_draws(100, 0.001), PUBLISHED_DRAWS)
        )
        return [_found(test.p, 0.001).mean() for test in tests]

    needed, published = _outcomes(power, 30).mean(axis=1)
    yield Row(
        "ISC map, sitcom, 5 people x 300 s, 30 studies: parcels found at q = 0.001 with the "
        "default 1 million null values, and with 10 million",
        f"{needed:.1%} and {published:.1%}",
    )


def _band_and_lag_rows(rest: np.ndarray, film: np.ndarray) -> Iterator[Row]:
    def null(rng: Rng, seed: int) -> list[bool]:
        series = excerpt(rng, rest, 12, 150)
        tests = methods.band_isc(series, 1, seed=seed), methods.lagged_isc(series, 1, 6, seed=seed)
        return [_found(test.p).any() for test in tests]

    def power(rng: Rng, seed: int) -> list[float]:
        series = excerpt(rng, film, 8, 300)
        late = np.array([np.roll(own, rng.integers(-10, 11), axis=0) for own in series])
        bands = _found(methods.band_isc(series, 1, draws=200, seed=seed).p).any(axis=0).mean()
        return [bands] + [
            _found(test.p).mean()
            for x in (late, series)
            for test in (
                methods.lagged_isc(x, 1, 20, draws=200, seed=seed),
                methods.shift_test(x, draws=200, seed=seed),
            )
        ]

    bands, lags = _outcomes(null)
    in_bands, lagged, plain, lagged_on_time, on_time = _outcomes(power).mean(axis=1)
    yield Row("Bands, rest, 12 people x 150 s: any finding at q = 0.05", _rate(bands), _NULL)
    yield Row("Bands, sitcom, 8 people x 300 s: parcels found in some band", f"{in_bands:.0%}")
    yield Row("Lags to 6 s, rest, 12 people x 150 s: any parcel at q = 0.05", _rate(lags), _NULL)
    yield Row(
        "Lags to 20 s, sitcom, 8 people x 300 s, each moved by up to 10 s: parcels found",
        f"{lagged:.0%}; plain ISC {plain:.0%}",
    )
    yield Row("The same with nobody moved", f"{lagged_on_time:.0%}; plain ISC {on_time:.0%}")


def _longer_rows(rest: np.ndarray) -> Iterator[Row]:
    def null(rng: Rng, seed: int) -> list[bool]:
        # Each person's own stretch: the studies then share no chance coincidences.
        people = rest[rng.permutation(len(rest))[:12], None]
        series = np.concatenate([excerpt(rng, own, 1, 300) for own in people])
        draws = {"draws": 400, "seed": seed}
        tests = (
            methods.shift_test(series, **draws),
            methods.band_isc(series, 1, **draws),
            methods.lagged_isc(series, 1, 6, **draws),
        )
        return [_found(test.p).any() for test in tests]

    for name, outcome in zip(("ISC map", "Bands", "Lags to 6 s"), _outcomes(null), strict=True):
        what = f"{name}, rest, 12 people x 300 s, each from a moment of their own: any finding"
        yield Row(what, _rate(outcome), _NULL)


def _timing_rows(rest: np.ndarray, film: np.ndarray) -> Iterator[Row]:
    def study(rng: Rng, seed: int) -> list[bool]:
        longer, idle = (
            excerpt(rng, film, 12, 304),
            with_spikes(rng, excerpt(rng, rest, 12, 300), False),
        )
        late = np.concatenate([longer[:1, 4:], longer[1:, :300]])
        flags = [methods.subject_isc(x, tr=1).mistimed for x in (longer[:, :300], idle, late)]
        return [flags[0].any(), flags[1].any(), flags[2][0]]

    on_time, idle, late = _outcomes(study)
    yield Row("Mistimed runs, sitcom, 12 people x 300 s: anyone flagged", _rate(on_time), _NULL)
    yield Row("The same at rest, with motion spikes", _rate(idle), _NULL)
    yield Row("Mistimed runs, sitcom: a run that starts 4 s late is flagged", _rate(late))


def _contrast_rows(rest: np.ndarray, film: np.ndarray, other: np.ndarray) -> Iterator[Row]:
    def test(first: np.ndarray, second: np.ndarray, seed: int) -> Any:
        return methods.isc_contrast(first, second, tr=1, draws=_DRAWS, seed=seed)

    def people(rng: Rng, seed: int) -> list[float]:
        first, second = np.split(excerpt(rng, film, 26, 300), 2)
        idle = np.split(excerpt(rng, rest, 16, 450), [150], axis=1)
        nulls = test(first, second, seed), test(idle[0], idle[1], seed)
        found = test(first, weakened(rng, second), seed).p[:10] <= 0.05
        return [*(null.p.min() <= 0.05 for null in nulls), found.mean()]

    same, idle, found = _outcomes(people)
    yield Row(
        "Contrast over people, one 300 s clip in 13 viewers and 13 others", _rate(same), _NULL
    )
    yield Row("Contrast over people, 150 s against 300 s of rest, 16 people", _rate(idle), _NULL)
    yield Row("The first with ISC halved at 10 parcels: found", f"{found.mean():.0%}")

    def itself(rng: Rng, seed: int) -> list[bool]:
        first, second = dealt(rng, film, 16, 300)
        found = test(first, second, seed)
        return [found.p.min() <= 0.05, found.p_stretches.min() <= 0.05]

    clips, stretches = _outcomes(itself)
    yield Row(
        "Contrast of the sitcom's 30 s blocks dealt to two 300 s conditions: over people",
        _rate(clips),
        "about these clips",
    )
    yield Row("The same over stretches", _rate(stretches), _NULL)
    for length in (300, 600):

        def adjacent(rng: Rng, seed: int, length: int = length) -> list[float]:
            first, second = np.split(excerpt(rng, (film, other)[seed % 2], 16, 2 * length), 2, 1)
            p = test(first, second, seed).p_stretches
            one, two = dealt(rng, film, 16, length)
            changed = test(one, weakened(rng, two), seed).p_stretches
            return [p.min() <= 0.05, (changed[:10] <= 0.05).mean()]

        errors, found = _outcomes(adjacent)
        what = f"Contrast over stretches, two adjacent {length} s parts of a film"
        yield Row(what, _rate(errors), _NULL)
        what = f"Contrast over stretches, {length} s each, ISC halved at 10 parcels: found"
        yield Row(what, f"{found.mean():.0%}")


def _group_rows(film: np.ndarray) -> Iterator[Row]:
    def study(rng: Rng, seed: int) -> list[float]:
        series = excerpt(rng, film, 26, 300)
        first, second = np.split(series, 2)
        noisy = series + rng.uniform(0, 2, (26, 1, 1)) * rng.normal(size=series.shape)
        designs = (
            (first, np.roll(second, 150, axis=1)),
            (noisy[:6], np.roll(noisy[6:], 150, axis=1)),
            (first, weakened(rng, second)),
        )
        p = np.array(
            [
                [
                    methods.isc_groups(*x, draws=_DRAWS, seed=seed).p,
                    mixed_groups_p(*x, _DRAWS, seed),
                ]
                for x in designs
            ]
        )
        return [*(p[:2] <= 0.05).any(axis=2).ravel(), *(p[2, :, :10] <= 0.05).mean(axis=1)]

    rolled, rolled_before, uneven, uneven_before, found, found_before = _outcomes(study)
    for what, now, before in (
        ("13 against 13 viewers of 300 s, one group rolled by half", rolled, rolled_before),
        ("the same with 6 against 20, and uneven noise", uneven, uneven_before),
    ):
        yield Row(f"Groups, {what}", f"{_rate(now)}; permuting series {before.mean():.0%}", _NULL)
    yield Row(
        "Groups, 13 against 13, ISC halved at 10 parcels: found",
        f"{found.mean():.0%}; permuting series {found_before.mean():.0%}",
    )


def _coverage(series: np.ndarray, truth: np.ndarray | float) -> list[float]:
    found = methods.isc_interval(series)
    bounds = (found.low, found.high), bootstrap_interval(series)
    return [((low <= truth) & (truth <= high)).mean() for low, high in bounds]


def _interval_row(what: str, coverage: Any) -> Row:
    return Row(f"Intervals, {what}", "{:.1%}; bootstrap {:.1%}".format(*coverage), "95%")


def real_rows(data: Path) -> Iterator[Row]:
    """Yield the rows from Song et al.'s rest and films."""
    rest, film, other = (song_series(data, name) for name in ("rest", "sitcom", "documentary"))
    yield from _map_rows(rest, film)
    yield from _band_and_lag_rows(rest, film)
    yield from _longer_rows(rest)
    yield from _timing_rows(rest, film)
    yield from _contrast_rows(rest, film, other)
    yield from _group_rows(film)

    def six(rng: Rng, seed: int) -> list[float]:
        series = excerpt(rng, film, 26, 300)
        return _coverage(series[:6], methods.isc(series))

    yield _interval_row("6 viewers of 300 s: hold the ISC of all 26", _outcomes(six).mean(axis=1))


def simulated_rows() -> Iterator[Row]:
    """Yield the rows that need a known truth, or more people than the real data have."""
    rng = np.random.default_rng(0)
    for n in (6, 16):
        coverage = _coverage(synchronised(rng, n, 147, 4000, 0.3), 0.3)
        yield _interval_row(f"{n} simulated people, 4,000 features: hold an ISC of 0.3", coverage)
    # The first map is too large for every feature to be in the pool.
    for n_subjects, n in ((16, 10_000), (100, 2_000)):
        parts = [ar1_noise(rng, (147, n_subjects, n), ar).swapaxes(0, 1) for ar in (0.0, 0.8)]
        for name, standardise in (("default", True), ("published", False)):
            p = methods.shift_test(np.dstack(parts), draws=100, standardise=standardise).p
            yield Row(
                f"ISC map, {n_subjects} simulated people, {name}: p <= 0.05 at features with AR(1) "
                "0.8, pooled with as many white ones",
                _rate(p[n:] <= 0.05),
                "5%" * standardise,
            )

    def contrast(rng: Rng, seed: int) -> list[bool]:
        first, second = (synchronised(rng, 16, 147, 100, 0.3) for _ in range(2))
        return [p.min() <= 0.05 for p in contrast_p(first, second, _DRAWS, seed)]

    default, published = _outcomes(contrast)
    yield Row("Contrast, 16 simulated people, ISC 0.3 in both: default", _rate(default), _NULL)
    yield Row("The same with `--as-published`", _rate(published))
