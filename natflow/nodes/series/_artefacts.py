"""Looking for drift and for a start-up transient in a study's runs, and removing them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from natflow.interfaces._kinds import FromNpz
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, Outputs, create_array
from natflow.interfaces._step import step
from natflow.methods.series._artefacts import Profile, drift_strength, transient, trend_order
from natflow.nodes.series._cleaning import Cleaning
from natflow.report._findings import count, listing

_TOO_WEAK = "An artefact too weak to tell from a response to the stimulus would have stayed in."
_HARM = "which can pass for a response that subjects share"


def _drift_in_words(drifts: dict[str, float], detrend: int | None, order: int) -> tuple[str, str]:
    """Return a notice and a sentence for the methods."""
    if not drifts:
        return "", "No slow drift was found in the runs." * (detrend is None)
    found = f"The runs of {listing(list(drifts)[:12])} have slow drift, {_HARM}."
    if detrend is not None:
        advice = "Leave --detrend out, or give 2 or more, to remove it."
        return (
            f"{found} It was left in, as --detrend {detrend} asks, so p-values may be too small. "
            f"{advice}",
            "The runs had slow drift that was not removed.",
        )
    removed = f"polynomial trends up to order {order} were removed from every run"
    return (
        f"{found} So {removed}; --detrend 0 keeps them.",
        f"Because the runs had slow drift, {removed}.",
    )


def _transient_in_words(
    found: dict[str, tuple[int, float]], startup: int | None
) -> tuple[str, str]:
    if not found:
        return "", "No start-up transient was found in their first volumes." * (startup is None)
    lengths = listing([f"{count(n, 'volume')} of {name}" for name, (n, _) in found.items()][:12])
    size = max(size for _, size in found.values())
    seen = f"The runs begin with a transient of up to {size:.1f} SD, {_HARM}."
    if startup is not None:
        return (
            f"{seen} It was left in the first {lengths}, as --startup {startup} asks, so p-values "
            "may be too small.",
            "The runs had a start-up transient that was not removed.",
        )
    removed = (
        f"the first {lengths} were left out by setting them to each feature's mean, which keeps "
        "the runs aligned to the stimulus"
    )
    return (
        f"{seen} So {removed}; --startup 0 keeps them.",
        f"Because the runs began with a transient, {removed}.",
    )


@step(
    {"found": "What to remove: an order of trend, and volumes by condition.", "about": "In words."},
    needs=Needs(0.2, small=True),
)
def find_artefacts(
    profiles: list[FromNpz],
    conditions: list[str],
    seconds: float | None = None,
    detrend: int | None = None,
    startup: int | None = None,
) -> Outputs:
    """Look in each condition's runs for drift and for a start-up transient.

    Drift in any condition is removed from all, so that they stay comparable.
    """
    by_condition: dict[str, list[Profile]] = {}
    for profile, condition in zip(profiles, conditions, strict=True):
        by_condition.setdefault(condition, []).append(Profile(**profile))
    drifts = {c: size for c, own in by_condition.items() if (size := drift_strength(own))}
    starts = {c: seen for c, own in by_condition.items() if (seen := transient(own))[0]}
    order = trend_order(seconds) if drifts and detrend is None else 0
    blanked = {condition: n for condition, (n, _) in starts.items() if startup is None}
    said = [_drift_in_words(drifts, detrend, order), _transient_in_words(starts, startup)]
    notices, sentences = [notice for notice, _ in said], [sentence for _, sentence in said]
    # What is too weak to tell from a response stays in, and the reader must know.
    is_unsure = (detrend is None and not drifts) or (startup is None and not starts)
    sentences.append(_TOO_WEAK * is_unsure)
    found = {"detrend": order, "startup": blanked}
    about = {
        "drift": list(drifts),
        "transient": list(starts),
        "removed": found,
        "notices": [*filter(None, notices)],
        "methods": " ".join(filter(None, sentences)),
    }
    return {"found": found, "about": AsJson(about)}


def _removal_needs(size: DataSize = TYPICAL) -> Needs:
    gb = size.run_gb
    return Needs(0.1 + 2.5 * gb, 0.002 + gb / 10, small=gb < 0.02, perhaps_gb=gb)


@step({"series": "The series, as it was if nothing had to be removed."}, needs=_removal_needs)
def remove_artefacts(
    series: Path,
    found: dict[str, Any],
    condition: str,
    confounds: Path | None = None,
    denoise: Sequence[str] = (),
    detrend: int = 0,
    high_pass: float = 0.0,
    startup: int = 0,
    tr: float | None = None,
    start: int = 0,
) -> Outputs:
    """Remove what ``find_artefacts`` found from one run.

    The run's other regressors are fitted again, since the artefacts have leaked into their fit.
    """
    blanked = found["startup"].get(condition, 0)
    if not (found["detrend"] or blanked):
        return {"series": series}
    values = np.load(series, mmap_mode="r")
    order, blanked = found["detrend"] or detrend, min(blanked or startup, len(values) // 2)
    cleaning = Cleaning(confounds, denoise, order, high_pass, 0.0, tr, start, blanked)
    return {"series": cleaning.apply(values, create_array("series", values.shape))}
