"""The general permutation test, on the connectivity of Song's rest."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, public_data, rate
from natflow.methods import permutation_test
from natflow.methods.connectivity._connectivity import upper_edges
from tests import real_series

_STUDIES, _PARCELS, _EFFECT = 400, 20, 0.3


def _edges(series: np.ndarray) -> np.ndarray:
    return np.array([upper_edges(np.corrcoef(run.T)) for run in series])


def _designs(series: np.ndarray, rng: np.random.Generator) -> dict[str, dict]:
    """Return each design's arguments, with nothing to find."""
    series = series[rng.permutation(len(series))][:, :, rng.permutation(200)[:_PARCELS]]
    halves = np.array([_edges(series[:, :300]), _edges(series[:, 300:])])
    swapped = rng.integers(2, size=len(series))
    one, other = (halves[side, np.arange(len(series))] for side in (swapped, 1 - swapped))
    short = _edges(series[:7, :100])
    return {
        "paired, each person's halves in random order": {
            "first": one,
            "second": other,
            "paired": True,
        },
        "groups of 13 and 14": {"first": one[:13], "second": one[13:]},
        "7 people with 100 volumes against 20 with 300": {"first": short, "second": one[7:]},
        "against a skewed random score": {"first": one, "score": rng.exponential(size=len(one))},
    }


def calibration(_: Path) -> Iterator[Row]:
    if (data := public_data()) is None:
        return
    counts: dict[str, np.ndarray] = {}
    for seed in range(_STUDIES):
        designs = _designs(real_series.song(data, "rest"), np.random.default_rng(seed))
        for name, design in designs.items():
            null = permutation_test(**design, draws=499, seed=seed).p
            score = design.get("score")
            planted = design["first"].copy()
            planted[:, 0] += _EFFECT * (1 if score is None else (score - score.mean()) / 2)
            found = permutation_test(**design | {"first": planted}, draws=499, seed=seed).p[0]
            counts[name] = counts.get(name, 0) + np.array([null.min() <= 0.05, found <= 0.05])
    for name, (false, true) in counts.items():
        yield Row(f"Song's rest, {name}: family-wise error", rate(false, _STUDIES), "5%")
        size = f"{_EFFECT / 2:g} per unit of score" if "score" in name else f"{_EFFECT:g}"
        yield Row(f"Power, with one edge raised by {size}", rate(true, _STUDIES))
