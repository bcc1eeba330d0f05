"""What ISC in frequency bands, and at lags, found."""

from typing import Any

import numpy as np
import pandas as pd

from natflow.nodes.correlation._wording import band_name
from natflow.report._findings import (
    Picture,
    ReportInputs,
    Section,
    Tabular,
    feature_noun,
    listing,
)
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.report._differences import Told
from natflow.workflows.isc.report._words import features, map_blocks, stem_of

_MOST_IN_HEADLINE = 4
_SHORT_RUN_SECONDS = 300


def _caveats(results: ReportInputs) -> list[str]:
    seconds = min(
        results.array(f"{stem}/power").shape[1] * results.fact(f"{stem}/tr")
        for stem in map(stem_of, results.study["conditions"])
    )
    caveat = (
        "In runs under five minutes this test is a little too liberal: in 150 s of real rest, it "
        "had a finding in 8% of studies at a nominal 5%."
    )
    return [caveat] * (seconds < _SHORT_RUN_SECONDS)


def _known_mean(values: np.ndarray) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _bands_of(results: ReportInputs, condition: str) -> list[dict[str, Any]]:
    keys = (f"{stem_of(condition)}_bands/{key}" for key in ("bands", "isc", "significant"))
    return [
        {
            "low_hz": low,
            "high_hz": high,
            "mean_isc": _known_mean(isc),
            "max_isc": np.fmax.reduce(isc),
            "n_significant": int(significant.sum()),
        }
        for (low, high), isc, significant in zip(*map(results.array, keys), strict=True)
    ]


def describe_bands(results: ReportInputs, settings: IscSettings, summary: dict[str, Any]) -> Told:
    """Tell of the frequency bands, if there are any."""
    if "figures/bands.png" not in results:
        return
    rows, pictures, parts = [], [], []
    level = f"FDR q = {settings.fdr:g} over all bands"
    for name, found in summary["conditions"].items():
        bands = found["bands"] = _bands_of(results, name)
        rows += [
            {
                "condition": name,
                "band": band_name(band["low_hz"], band["high_hz"]),
                "mean ISC": f"{band['mean_isc']:.3f}",
                "peak ISC": f"{band['max_isc']:.3f}",
                "significant": band["n_significant"],
            }
            for band in bands
        ]
        n_found = sum(band["n_significant"] > 0 for band in bands)
        parts.append(f"{n_found} of {len(bands)} during {name}")
        if n_found:
            caption = f"ISC during {name} in each band, where it is significant ({level})."
            pictures.append(Picture(results.path(f"figures/{stem_of(name)}_bands.png"), caption))
    sentence = f"Of the frequency bands, there was synchrony in {listing(parts)}."
    caption = (
        "ISC in each band: its mean over the map (line), and the middle 80% of the map's "
        "values (bars). The differences between bands are not tested. Neighbouring bands overlap, "
        "so strong synchrony in one also shows in the next."
    )
    curves = Picture(results.path("figures/bands.png"), caption)
    table = Tabular(pd.DataFrame(rows), f"Significance is at {level}; no cluster is dropped.", 100)
    headline = sentence * (len(parts) <= _MOST_IN_HEADLINE)
    yield (
        headline,
        Section("Frequency bands", [sentence, *_caveats(results), curves, table, *pictures]),
    )


def describe_lags(results: ReportInputs, settings: IscSettings, summary: dict[str, Any]) -> Told:
    """Tell of the lags, if there are any."""
    if not settings.lags:
        return
    maps, parts = [], []
    for name, found in summary["conditions"].items():
        stem = f"{stem_of(name)}_lags"
        lagged, plain = (abs(results.array(f"{s}/significant")) > 0 for s in (stem, stem_of(name)))
        found["lags"] = {
            "seconds": results.array(f"{stem}/lags").tolist(),
            "mean_isc": [_known_mean(row) for row in results.array(f"{stem}/isc")],
            "n_significant": (n := int(lagged.sum())),
            "n_only_with_lags": (new := int((lagged & ~plain).sum())),
        }
        without = f" ({new:,} of them only with lags)" * bool(new)
        parts.append(f"{features(results, n)} during {name}{without}")
        caption = (
            f"Synchrony during {name} at each pair's best lag, where it is significant (FDR q = "
            f"{settings.fdr:g}): the pairs' mean highest correlation, less its level by chance."
        )
        maps += map_blocks(results, stem, caption, f"Nothing is significant during {name}.")
    sentence = f"With lags of up to {settings.lags:g} s, there was synchrony at {listing(parts)}."
    why = (
        "People may respond to the same event a little earlier or later. This test lets each pair "
        f"of subjects take its best lag at each {feature_noun(results.study['kind'])}, and so does "
        "the null. It shows synchrony at some lag, and not that the lag differs from zero; "
        "where there are no delays, plain ISC is the stronger test."
    )
    caption = (
        "The correlation of a subject with the others' mean at each lag, averaged over subjects "
        "and over the map. At a positive lag, the subject's response comes later."
    )
    curves = Picture(results.path("figures/lags.png"), caption)
    headline = sentence * (len(parts) <= _MOST_IN_HEADLINE)
    yield headline, Section("Lags", [sentence, why, *_caveats(results), curves, *maps])
