"""Where ISC differs between conditions or groups, and where two conditions' maps overlap."""

from collections.abc import Iterator
from typing import Any

from natflow.methods.correlation._contrast import ENOUGH_STRETCHES
from natflow.nodes.correlation._wording import FEW_STRETCHES
from natflow.report._findings import (
    Picture,
    ReportInputs,
    Section,
    count,
    format_p,
    listing,
)
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.report._words import features, map_blocks

# A sentence of the headline, and its section.
Told = Iterator[tuple[str, Section]]


def _counts(results: ReportInputs, key: str, names: Any) -> dict[str, Any]:
    fact = results.fact(key)
    kept = results.array(f"{fact['stem']}/significant")
    higher = [int((kept > 0).sum()), int((kept < 0).sum())]
    return {
        "names": list(names),
        "n_subjects": fact["n_subjects"],
        "n_significant": sum(higher),
        "n_higher_in_first": higher[0],
        "n_higher_in_second": higher[1],
    }


def _claim(results: ReportInputs, found: dict[str, Any]) -> str:
    first, second = found["names"]
    higher = [(first, found["n_higher_in_first"]), (second, found["n_higher_in_second"])]
    if not found["n_significant"]:
        return f"ISC did not differ significantly between {first} and {second}"
    if all(n for _, n in higher):
        parts = [f"in {name} at {features(results, n)}" for name, n in higher]
        return f"ISC was higher {listing(parts)}"
    (name, n), (other, _) = higher if higher[0][1] else higher[::-1]
    return f"ISC was higher in {name} than in {other} at {features(results, n)}"


def _maps(results: ReportInputs, key: str, found: dict[str, Any]) -> list[Any]:
    first, second = found["names"]
    caption = f"Mean pairwise ISC in {first} minus that in {second}, where it is significant."
    return map_blocks(results, results.fact(key)["stem"], caption)


def _over_stretches(
    results: ReportInputs, settings: IscSettings, found: dict[str, Any]
) -> tuple[str, str]:
    """Return what the test over stretches adds to the headline, and its explanation."""
    why = (
        "Any two clips differ somewhere in ISC, even two parts of one film. The test over people "
        "says that other viewers of these same clips would differ too. To claim that the kind of "
        "stimulus matters, the difference must at least exceed that between stretches of each "
        "clip, and even then it may be peculiar to the two films."
    )
    found["n_over_stretches"] = None
    if "stretches" not in results:
        short = "The clips are too short to test whether that holds for other material."
        return short * bool(found["n_significant"]), f"{why} That needs two minutes of each."
    stretches, stem = results.fact("stretches"), results.fact("contrast")["stem"]
    holds = results.array("stretches/p") <= settings.alpha
    n = found["n_over_stretches"] = int(
        (holds & (abs(results.array(f"{stem}/significant")) > 0)).sum()
    )
    first, second = stretches["counts"]
    why += f" They were cut into {first} and {second} stretches of {stretches['length']}."
    why += f" {FEW_STRETCHES}" * (min(first, second) < ENOUGH_STRETCHES)
    sentence = (
        "Tested over stretches of the clips, to generalise to more of the same material, it "
        f"held at {f'{n:,}' if n else 'none'} of these."
    )
    return sentence * bool(found["n_significant"]), why


def describe_contrast(
    results: ReportInputs, settings: IscSettings, summary: dict[str, Any]
) -> Told:
    """Tell of the contrast, if there is one."""
    if settings.contrast:
        found = summary["contrast"] = _counts(results, "contrast", settings.contrast)
        test = (
            "uncalibrated published test" if settings.as_published else "over people, family-wise"
        )
        beside, why = _over_stretches(results, settings, found)
        sentence = f"In these two clips, {_claim(results, found)} ({test} p ≤ {settings.alpha:g})."
        sentence = f"{sentence} {beside}".strip()
        who = f"{count(found['n_subjects'], 'subject')} have both conditions."
        blocks = [f"{sentence} {who}", why, *_maps(results, "contrast", found)]
        yield sentence, Section(" against ".join(settings.contrast), blocks)


def describe_groups(results: ReportInputs, settings: IscSettings, summary: dict[str, Any]) -> Told:
    """Tell of each condition's comparison of groups."""
    for name in (name for name in results.study["conditions"] if f"groups/{name}" in results):
        found = _counts(results, key := f"groups/{name}", results.fact("groups"))
        summary.setdefault("groups", {})[name] = found
        (first, second), (m, n) = found["names"], found["n_subjects"]
        level = f"(over people, family-wise p ≤ {settings.alpha:g})"
        sentence = f"During {name}, {_claim(results, found)} {level}."
        who = (
            f"The groups have {m} and {n} subjects. Each group's ISC is that among its own "
            "members; whether the two groups follow the same time course is not tested."
        )
        blocks = [f"{sentence} {who}", *_maps(results, key, found)]
        yield sentence, Section(f"{first} against {second}: {name}", blocks)


def describe_overlap(results: ReportInputs, settings: IscSettings, summary: dict[str, Any]) -> Told:
    """Tell where two conditions' maps overlap."""
    if "overlap" not in results:
        return
    first, second = results.fact("overlap")
    overlap = summary["overlap"] = {"conditions": [first, second], **results.json("overlap")}
    n = max(overlap["n_features"], 1)
    text = (
        f"Of {features(results, n)}, {overlap['first'] / n:.1%} are significant in {first}, "
        f"{overlap['second'] / n:.1%} in {second} and {overlap['both'] / n:.1%} in both."
    )
    if overlap["chi_squared"] is not None:
        text += (
            f" The two shares give χ²(1) = {overlap['chi_squared']:.1f}, {format_p(overlap['p'])}. "
            "That is no valid test, because neighbouring places are not independent."
        )
    caption = (
        "Where each condition's ISC is significant. Being significant in one alone does not show "
        "that the two differ."
    )
    if results.study["kind"] == "parcels" and settings.atlas is None:
        caption += f" 1 is {first} alone, 2 is {second} alone, and 3 is both."
    picture = Picture(results.path("figures/overlap.png"), caption)
    yield "", Section("Overlap", [text, *[picture] * bool(overlap["first"] or overlap["second"])])
