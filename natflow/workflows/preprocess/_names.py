"""The derivatives' names, as fMRIPrep spells them, each with the step and output that makes it."""

from typing import Any

from natflow.workflows.preprocess._bids_raw import RawStudy, Scan
from natflow.workflows.preprocess._settings import PreprocessSettings

SPACE = "MNI152NLin2009aSym"
WHOLE_HEAD = {"SkullStripped": False}
# Patterns for .bidsignore: what BIDS has no name for yet, and the tables that are copied as they
# were, whose stimuli lie in the raw data.
BEYOND_BIDS = (
    "report.html",
    "methods.md",
    "settings.toml",
    "summary.json",
    "graph.svg",
    "work",
    "previous",
    "figures",
    "*_xfm.*",
    "*_boldref.*",
    "*_timeseries.*",
    "*_hemi-*",
    "*_events.tsv",
    "*_ratings.tsv",
)


def whole_head_sidecars(study: RawStudy) -> list[str]:
    """Return the sidecars of the images that keep their skull."""
    return [
        f"{subject}/anat/{subject}{space}_desc-preproc_T1w.json"
        for subject in study.t1w
        for space in ("", f"_space-{SPACE}")
    ]


def anatomy_names(subject: str, settings: PreprocessSettings) -> dict[str, str]:
    """Return the files of a subject."""
    stem = f"{subject}/anat/{subject}"
    names = {
        f"{stem}_desc-preproc_T1w.nii.gz": "anatomy.t1w",
        f"{stem}_desc-brain_mask.nii.gz": "anatomy.mask",
        f"{stem}_dseg.nii.gz": "anatomy.labels",
        f"{stem}_label-CSF_probseg.nii.gz": "anatomy.csf",
        f"{stem}_label-GM_probseg.nii.gz": "anatomy.gm",
        f"{stem}_label-WM_probseg.nii.gz": "anatomy.wm",
        f"{stem}_space-{SPACE}_desc-preproc_T1w.nii.gz": "anatomy.normalized",
        f"{stem}_from-T1w_to-{SPACE}_mode-image_desc-affine_xfm.txt": "anatomy.affine",
        f"{subject}/figures/{subject}_desc-normalization_T1w.png": "figure.figure",
    }
    if settings.nonlinear:
        names[f"{stem}_from-T1w_to-{SPACE}_mode-image_desc-warp_xfm.nii.gz"] = "anatomy.warp"
    return names


def run_names(scan: Scan) -> dict[str, str]:
    """Return the files of a run."""
    stem, figure = scan.stem, f"{scan.subject}/figures/{scan.name}"
    return {
        f"{stem}_space-{SPACE}_desc-preproc_bold.nii.gz": "bold.bold",
        f"{stem}_space-{SPACE}_desc-preproc_bold.json": "bold.sidecar",
        f"{stem}_space-{SPACE}_desc-brain_mask.nii.gz": "resampled.mask",
        f"{stem}_space-{SPACE}_boldref.nii.gz": "resampled.reference",
        f"{stem}_desc-confounds_timeseries.tsv": "confounds.confounds",
        f"{stem}_desc-confounds_timeseries.json": "confounds.sidecar",
        f"{stem}_from-boldref_to-T1w_mode-image_desc-coreg_xfm.txt": "bold.transform",
        f"{figure}_desc-coreg_bold.png": "coregistration.figure",
        f"{figure}_desc-carpetplot_bold.png": "motion.figure",
    }


def surface_names(scan: Scan, settings: PreprocessSettings) -> dict[str, str]:
    """Return the files of a run on the surface."""
    names: dict[str, str] = {}
    for side in ("left", "right"):
        stem = f"{scan.stem}_hemi-{side[0].upper()}_space-{settings.surface}_bold"
        names |= {f"{stem}.func.gii": f"surface.{side}", f"{stem}.json": "surface.sidecar"}
    return names


def sidecar(scan: Scan, settings: PreprocessSettings) -> dict[str, Any]:
    """Return a preprocessed run's metadata."""
    cleaning = {
        "ScrubbingThreshold": settings.scrub,
        "Confounds": settings.denoise,
        "PolynomialOrder": settings.detrend,
        "HighPassCutoff": scan.tr and settings.high_pass,
        "HighPassCycles": settings.high_pass_cycles,
    }
    metadata = {
        "TaskName": scan.task,
        "RepetitionTime": scan.tr,
        "SkullStripped": True,
        "SliceTimingCorrected": bool(scan.slice_times),
        "StartTime": min(scan.slice_times, default=None),
        "DroppedVolumes": scan.start or None,
        "SmoothingFWHM": settings.smooth or None,
        "TemporalCleaning": {name: value for name, value in cleaning.items() if value} or None,
    }
    return {name: value for name, value in metadata.items() if value is not None}
