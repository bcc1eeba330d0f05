"""The methods paragraph: how the data were prepared, then the analysis, then references."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from natflow._version import __version__
from natflow.report._findings import Findings, count, feature_noun, listing
from natflow.settings._base import AnalysisSettings, Settings
from natflow.study._confounds import needs_table

FDR_REFERENCE = (
    "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and "
    "powerful approach to multiple testing. Journal of the Royal Statistical Society B 57:289-300."
)
_NIPYPE = (
    "Gorgolewski K, et al. (2011). Nipype: a flexible, lightweight and extensible neuroimaging "
    "data processing framework in Python. Frontiers in Neuroinformatics 5:13."
)


def _preparation(settings: AnalysisSettings) -> Iterator[str]:
    if settings.mask:
        yield f"restricted to the mask {settings.mask.name}"
    if settings.despike:
        yield "despiked with wavelets"
    scrubbed = (
        [f"scrubbed of frames that moved over {settings.scrub:g} mm"] if settings.scrub else []
    )
    yield from () if settings.as_published else scrubbed
    if settings.startup:
        yield f"blanked in its first {count(settings.startup, 'volume')}"
    if settings._trend:
        yield f"freed of polynomial trends up to order {settings._trend}"
    if needs_table(settings.denoise, 0):
        yield f"denoised by regression ({', '.join(settings.denoise)})"
    yield from scrubbed if settings.as_published else ()
    if settings.high_pass:
        yield f"high-pass filtered at {settings.high_pass:g} Hz"
    if settings.surface:
        yield f"projected to the {settings.surface} surface"
    if settings.smooth:
        yield f"smoothed by {settings.smooth:g} mm FWHM"
    if settings.parcellate and settings.atlas:
        yield f"averaged within the regions of {settings.atlas.name}"


def methods_paragraph(
    findings: Findings, settings: Settings, study: Mapping[str, Any], artefacts: str
) -> str:
    """Return the whole paragraph, as plain text."""
    sentences = ["The data were simulated."] if study["simulated"] else []
    sentences.append(
        f"We used natflow {__version__}, which runs on Nipype (Gorgolewski et al., 2011)."
    )
    sentences += study.get("preparation", ())
    if isinstance(settings, AnalysisSettings) and (steps := list(_preparation(settings))):
        sentences.append(f"Each run was {listing(steps)}.")
    return " ".join(filter(None, [*sentences, artefacts, findings.methods]))


def references(findings: Findings) -> list[str]:
    """Return the works cited, in alphabetical order."""
    return sorted({_NIPYPE, *findings.references})


def _as_markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]$]|<(?=\S)|(?<!\w)_|_(?!\w))", r"\\\1", text)


def methods_markdown(paragraph: str, cited: list[str]) -> str:
    """Return methods.md, in which users' names stay text."""
    items = "".join(f"- {_as_markdown(reference)}\n" for reference in cited)
    return f"# Methods\n\n{_as_markdown(paragraph)}\n\n## References\n\n{items}"


def study_line(study: Mapping[str, Any]) -> str:
    """Return the study's size in a line."""
    parts = [study["source"]]
    if "n_subjects" in study:
        parts += [count(study["n_subjects"], "subject"), count(study["n_runs"], "run")]
        parts.append(
            ", ".join(study["conditions"][:12]) + ", ..." * (len(study["conditions"]) > 12)
        )
    if "n_features" in study:
        parts.append(count(study["n_features"], feature_noun(study["kind"])))
    return " · ".join(parts)
