"""The methods paragraph of preprocessing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from natflow.report._findings import count, listing
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess._template_tissues import MARGIN_MM

_REFERENCES = {
    "Fonov et al., 2011": "Fonov V, et al. (2011). Unbiased average age-appropriate atlases for "
    "pediatric studies. NeuroImage 54:313-327.",
    "Power et al., 2012": "Power JD, et al. (2012). Spurious but systematic correlations in "
    "functional connectivity MRI networks arise from subject motion. NeuroImage 59:2142-2154.",
    "Poser et al., 2006": "Poser BA, et al. (2006). BOLD contrast sensitivity enhancement and "
    "artifact reduction with multiecho EPI. Magnetic Resonance in Medicine 55:1227-1235.",
    "Rorden et al., 2024": "Rorden C, et al. (2024). niimath and fslmaths: replication as a method "
    "to enhance popular neuroimaging tools. Aperture Neuro 4.",
    "Avants et al., 2008": "Avants BB, et al. (2008). Symmetric diffeomorphic image registration "
    "with cross-correlation. Medical Image Analysis 12:26-41.",
    "Jenkinson et al., 2012": "Jenkinson M, et al. (2012). FSL. NeuroImage 62:782-790.",
    "Ashburner and Friston, 2005": "Ashburner J, Friston KJ (2005). Unified segmentation. "
    "NeuroImage 26:839-851.",
}
# How each engine treats the T1w image, its non-linear step, and its programs for BOLD runs.
_ENGINES = {
    "niimath": (
        "T1w images were corrected for bias (N4) and registered affinely with niimath (Rorden et "
        "al., 2024), and segmented by a mixture of Gaussians with the template's tissue priors.",
        " The registration was refined by SyN (Avants et al., 2008) in DIPY.",
        "niimath",
        "niimath",
    ),
    "fsl": (
        "T1w images were skull-stripped (BET), corrected for bias and segmented (FAST), and "
        "registered affinely (FLIRT) with FSL (Jenkinson et al., 2012).",
        " The registration was refined by FNIRT.",
        "MCFLIRT",
        "FLIRT",
    ),
    "spm": (
        "T1w images were corrected for bias, segmented and normalised by SPM's unified "
        "segmentation (Ashburner and Friston, 2005), whose affine part was used.",
        " Its non-linear part was used too.",
        "SPM's Realign",
        "SPM's Coregister",
    ),
}


def _of_runs(n: int, total: int) -> str:
    return "" if n == total else f" in {n} of {count(total, 'run')}"


def _timing(settings: PreprocessSettings, runs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if settings.drop_volumes:
        yield f"Each run lost its first {count(settings.drop_volumes, 'volume')}."
    if settings.keep_volumes:
        yield f"Runs were cut to {count(settings.keep_volumes, 'volume')}."
    if n := sum(run["n_echoes"] > 1 for run in runs):
        source = f"the first {settings.echo_volumes}" if settings.echo_volumes else "all"
        yield (
            f"Echoes were combined{_of_runs(n, len(runs))}, weighted by echo time and by temporal "
            f"SNR over {source} volumes (Poser et al., 2006)."
        )
    if n := sum(run["slice_timing"] for run in runs):
        yield f"Slices were shifted to the time of the first{_of_runs(n, len(runs))}."
    else:
        yield "Slice timing was not corrected."


def _cleaning(settings: PreprocessSettings, runs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if settings.scrub:
        yield (
            f"Volumes that moved over {settings.scrub:g} mm, and those after them, were replaced "
            "by a cubic spline."
        )
    removed = [*(settings.denoise or ())]
    if settings.detrend:
        removed.append(f"polynomial trends up to order {settings.detrend}")
    if settings.high_pass_cycles:
        removed.append(f"cosines up to {settings.high_pass_cycles:g} cycles per run")
    if settings.high_pass and (n := sum(run["tr"] is not None for run in runs)):
        removed.append(f"cosines up to {settings.high_pass:g} Hz{_of_runs(n, len(runs))}")
    if removed:
        yield f"One regression removed {listing(removed)}."
    if settings.smooth:
        yield f"Runs were smoothed by {settings.smooth:g} mm FWHM within that region."
    if settings.surface != "none":
        yield f"They were then projected from MNI space to the {settings.surface} surface."


def describe_methods(
    settings: PreprocessSettings, runs: Sequence[Mapping[str, Any]]
) -> tuple[str, list[str]]:
    """Return the paragraph, of the steps that really ran, and the works that it cites."""
    anatomy, warp, motion, coregistration = _ENGINES[settings.engine]
    text = " ".join(
        [
            anatomy + warp * bool(settings.nonlinear),
            *_timing(settings, runs),
            f"Head motion was estimated against the first volume ({motion}) and summarised as "
            "framewise displacement (Power et al., 2012). A mean BOLD image was corrected for bias "
            f"and registered to the T1w image with {settings.bold_dof} degrees of freedom "
            f"({coregistration}). All transforms were applied in one cubic interpolation to "
            f"{settings.voxel_size:g} mm voxels of the ICBM 152 2009a symmetric template (Fonov et "
            f"al., 2011), keeping its brain and a margin of {MARGIN_MM:g} mm.",
            *_cleaning(settings, runs),
        ]
    )
    return text, [reference for cited, reference in _REFERENCES.items() if cited in text]
