"""What the tests say of each LV."""

from typing import Any

import numpy as np
from pandas import DataFrame

from natflow.methods.decomposition._pls_inference import above_chance
from natflow.report._findings import ReportInputs, format_p
from natflow.workflows.pls._settings import PlsSettings


def judged_lvs(results: ReportInputs, settings: PlsSettings) -> DataFrame:
    """Return the table of LVs with the columns ``above``, ``holds`` and ``compares``."""
    lvs, fit = results.table("tables/lvs.tsv"), results.arrays("lvs")
    scores = fit["contrasts"] @ fit["design"]
    # A first LV whose scores mostly cancel is a difference too, as under contrasts with no mean.
    cancels = np.abs(scores.sum(axis=0)) < 0.5 * np.abs(scores).sum(axis=0)
    above = above_chance(lvs["p"].to_numpy(), settings.alpha)
    return lvs.assign(
        above=above, holds=above & (lvs["split_half_5"] > 0), compares=cancels | (lvs["lv"] > 1)
    )


def over_stretches(p: float, settings: PlsSettings) -> str:
    """Return ``holds (p = 0.01)`` or ``does not hold (p = 0.3)``."""
    return f"{'holds' if p <= settings.alpha else 'does not hold'} ({format_p(p)})"


def beyond_these_clips(subject: str, p: float | None, settings: PlsSettings) -> str:
    """Say what the test over stretches makes of a result that holds across subjects."""
    if p is None or np.isnan(p):
        return "The clips are too short to test whether that holds for other stimuli."
    meaning = (
        "so it is not owed to a few scenes"
        if p <= settings.alpha
        else "so it is no evidence about other stimuli of the same kind"
    )
    return f"Over stretches of the stimuli {subject} {over_stretches(p, settings)}, {meaning}."


def verdict(lv: Any, settings: PlsSettings) -> str:
    """Say whether a judged LV is a finding, and about what."""
    if not lv.above:
        which = "An earlier LV" if lv.p <= settings.alpha else "It"
        return f"{which} is not above chance, so its scores and its map are no finding."
    if np.isnan(lv.split_half_5):
        untested = " Its p does not show that the conditions differ." * lv.compares
        return f"There are too few subjects to try it in halves of them.{untested}"
    agreement = f"halves of the subjects (agreement {lv.split_half:.2f})"
    if not lv.holds:
        return f"It does not hold across {agreement}, so its scores and its map are no finding."
    beyond = beyond_these_clips("it", lv.stretch_p, settings)
    return f"For these clips, it holds across {agreement}. {beyond}"
