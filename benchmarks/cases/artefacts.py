"""Drift and start-up transients, added to Song's rest, against the default ISC test."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, public_data, rate
from natflow.methods import shift_test
from natflow.methods.resampling._fdr import benjamini_hochberg
from tests import real_series

_STUDIES, _FDR = 200, 0.001


def _found(series: np.ndarray, seed: int) -> np.ndarray:
    return benjamini_hochberg(shift_test(series, draws=2000, seed=seed).p) <= _FDR


def calibration(_: Path) -> Iterator[Row]:
    if (data := public_data()) is None:
        return
    shape = (12, 150, 100)

    def drift(rng: np.random.Generator) -> np.ndarray:
        return real_series.drifts(data, rng, shape)

    artefacts: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
        "Haxby's drifts": drift,
        "those drifts, each subject's with a random sign": (
            lambda rng: drift(rng) * rng.choice([-1, 1], (12, 1, 1))
        ),
        "half those drifts": lambda rng: drift(rng) / 2,
        "a quarter of those drifts": lambda rng: drift(rng) / 4,
        "a transient of 3 SD in the first 4 volumes": lambda _: 3.0 * (np.arange(150) < 4)[:, None],
        "a transient that fades from 3 SD": lambda _: real_series.fading(150),
        "a transient that fades from 1.2 SD, like a film's onset": (
            lambda _: real_series.fading(150, 1.2)
        ),
    }
    for what, artefact in artefacts.items():
        found = np.zeros(2, int)
        for seed in range(_STUDIES):
            rng = np.random.default_rng(seed)
            series = np.float32(real_series.rest(data, rng) + artefact(rng))
            found += [_found(real_series.settled(series), seed).any(), _found(series, seed).any()]
        yield Row(
            f"Song's rest with {what}: studies with a finding",
            f"{rate(found[0], _STUDIES)}; left in, {found[1] / _STUDIES:.1%}",
            "0.1%",
        )
    film, shares = real_series.song(data, "sitcom"), np.zeros(2)
    for seed in range(_STUDIES):
        rng = np.random.default_rng(seed)
        start = rng.integers(film.shape[1] - 150)
        series = film[rng.choice(len(film), 12, replace=False), start : start + 150, ::2]
        spoiled = np.float32(series + drift(rng) + real_series.fading(150))
        shares += [_found(real_series.settled(spoiled), seed).mean(), _found(series, seed).mean()]
    yield Row(
        "Power: parcels found in 150 volumes of Song's sitcom, with drift and a transient removed",
        f"{shares[0] / _STUDIES:.1%} in {_STUDIES} studies; without, {shares[1] / _STUDIES:.1%}",
    )
