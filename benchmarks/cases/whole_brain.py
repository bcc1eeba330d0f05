"""ISC of a simulated study as labs have it, against the time that it takes to inflate its files."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

from benchmarks.harness import Row, run_afresh, run_natflow, timed

_VOXELS, _GRID = 235_375, (99, 117, 95)
_CONFOUNDS = [*(f"{k}_{a}" for k in ("trans", "rot") for a in "xyz"), "white_matter", "csf"]
_OPTIONS = ("--denoise", "motion", "wm_csf", "--detrend", 2, "--smooth", 6)


def _mask(folder: Path) -> nib.Nifti1Image:
    from nilearn.datasets import load_mni152_brain_mask

    mask = load_mni152_brain_mask(resolution=2)
    assert mask.shape == _GRID and np.count_nonzero(mask.dataobj) == _VOXELS
    mask.to_filename(folder / "mask.nii.gz")
    return mask


def _write_run(path: Path, mask: nib.Nifti1Image, volumes: int, seed: int) -> None:
    """Write noise, with a response in a tenth of the brain, a volume at a time."""
    inside = np.flatnonzero(np.asarray(mask.dataobj).ravel(order="F"))
    rng, shared = np.random.default_rng(seed), np.random.default_rng(0).normal(size=volumes)
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), mask.affine).header
    header.set_data_shape((*_GRID, volumes))
    header.set_zooms((2, 2, 2, 2))
    header.set_xyzt_units("mm", "sec")
    header["vox_offset"] = 352
    volume = np.zeros(np.prod(_GRID), np.float32)
    with igzip.open(path, "wb", 1) as file:
        file.write(header.binaryblock + bytes(4))
        for response in shared:
            values = 1000 + 10 * rng.standard_normal(_VOXELS, np.float32)
            values[: _VOXELS // 10] += response
            volume[inside] = values
            file.write(volume.data)


def _study(folder: Path, subjects: int, volumes: int, distinct: int) -> list[Path]:
    """Write a study. Beyond the ``distinct`` runs, the files are hard links to those."""
    folder.mkdir()
    mask, runs = _mask(folder), [folder / f"{s}.nii.gz" for s in range(subjects)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda s: _write_run(runs[s], mask, volumes, s + 1), range(distinct)))
    rng = np.random.default_rng(0)
    for subject, run in enumerate(runs):
        if subject >= distinct:
            os.link(runs[subject % distinct], run)
        confounds = pd.DataFrame(rng.normal(size=(volumes, 8)), columns=_CONFOUNDS)
        confounds.to_csv(folder / f"{subject}.tsv", sep="\t", index=False)
    rows = [(s, "film", f"{s}.nii.gz", f"{s}.tsv") for s in range(subjects)]
    table = pd.DataFrame(rows, columns=["subject", "condition", "path", "confounds"])
    table.to_csv(folder / "study.tsv", sep="\t", index=False)
    return runs


def _inflate(path: Path) -> None:
    with igzip.open(path) as file:
        while file.read(2**22):
            pass


def _arguments(folder: Path) -> list[object]:
    return ["isc", folder / "study.tsv", "--mask", folder / "mask.nii.gz", *_OPTIONS]


def _copies(out: Path, subjects: int, volumes: int) -> float:
    size = sum(path.stat().st_size for path in (out / "work").rglob("*") if path.is_file())
    return size / (4 * subjects * volumes * _VOXELS)


def _usual_way(folder: Path, subjects: int) -> float:
    """Time nilearn's masker on one run, and BrainIAK's ISC on a fiftieth of the voxels."""
    from brainiak.isc import isc
    from nilearn.maskers import NiftiMasker

    masker = NiftiMasker(folder / "mask.nii.gz", smoothing_fwhm=6, detrend=True, standardize=None)
    confounds = pd.read_csv(folder / "0.tsv", sep="\t")
    masking, series = timed(lambda: masker.fit_transform(folder / "0.nii.gz", confounds=confounds))
    share = np.stack([series[:, s::50][:, : _VOXELS // 50] for s in range(subjects)], axis=-1)
    return subjects * masking + 50 * timed(lambda: isc(share, pairwise=True))[0]


def speed(folder: Path) -> Iterator[Row]:
    runs = _study(small := folder / "small", 12, 300, 12)
    os.sync()
    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_inflate, runs))
    floor, cost = time.perf_counter() - start, run_natflow(*_arguments(small), "-o", small / "out")
    yield Row(
        "ISC of 12 x 300 volumes x 235,375 voxels, gzipped float32, denoised, detrended and "
        "smoothed, against inflating the files on both cores",
        f"{cost}, against {floor:.1f} s: {cost.seconds / floor:.1f}x",
        "5x",
    )
    copies = _copies(small / "out", 12, 300)
    yield Row("Its work folder, in float32 copies of the masked data", f"{copies:.2f}", "1.2")
    usual = _usual_way(small, 12)
    yield Row(
        "The same by nilearn's masker and BrainIAK's `isc`, without any test (one run and a "
        "fiftieth of the voxels timed, and scaled)",
        f"{usual:.0f} s: {usual / cost.seconds:.0f}x as long",
    )


def scale(folder: Path) -> Iterator[Row]:
    _study(small := folder / "small", 12, 300, 4)
    _study(large := folder / "large", 40, 900, 4)
    os.sync()
    # The small study is run before and after the large one, as a machine's speed drifts.
    turns = (small, small, large, small)
    costs = [run_afresh(folder / "out", *_arguments(study)) for study in turns]
    cost, (fastest, base, slowest) = costs.pop(2), sorted(costs)
    yield Row(
        "ISC of 12 x 300 volumes x 235,375 voxels, denoised, detrended and smoothed",
        f"{base} (median of 3: {fastest.seconds:.1f} to {slowest.seconds:.1f} s)",
    )
    yield Row(
        "Ten times the data: 40 x 900 volumes, 34 GB once masked (hard links to 4 files in both)",
        f"{cost}: {cost.seconds / base.seconds:.1f}x the time",
        "12x, 4 GB",
    )
