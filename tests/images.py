"""Small imaging files, written with nibabel as other programs would write them."""

import h5py
import nibabel as nib
import numpy as np
from nibabel import cifti2, gifti

AFFINE = np.array([[3.0, 0, 0, -9], [0, 2, 0, -60], [0, 0, 4, 20], [0, 0, 0, 1]])
SHAPE = (6, 7, 5)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def nifti(path, data, affine=AFFINE, *, kind=nib.Nifti1Image, dtype=None, step=2.0, unit="sec"):
    image = kind(data, affine, dtype=dtype or data.dtype)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    image.to_filename(path)
    return path


def gifti_pair(folder, values, name="sub-1_hemi-{}_bold.func.gii", labels=None):
    """Write (T, vertices) values, half to each hemisphere, and return the left file."""
    for side, half in zip("LR", np.split(values, 2, axis=1), strict=True):
        arrays = [gifti.GiftiDataArray(row.copy(), meta={"TimeStep": "1500.0"}) for row in half]
        image = gifti.GiftiImage(darrays=arrays)
        for key, text in (labels or {}).items():
            image.labeltable.labels.append(label := gifti.GiftiLabel(key))
            label.label = text
        image.to_filename(folder / name.format(side))
    return folder / name.format("L")


def mgh_pair(folder, values):
    for side, half in zip(("lh", "rh"), np.split(values, 2, axis=1), strict=True):
        image = nib.MGHImage(half.T[:, None, None], np.eye(4))
        image.header["tr"] = 1500
        image.to_filename(folder / f"{side}.run.mgz")
    return folder / "lh.run.mgz"


def grayordinates(n_vertices=642):
    """Return a dense axis with gaps in both cortices, and voxels out of their natural order."""
    left, right = np.zeros(SHAPE, bool), np.zeros(SHAPE, bool)
    left[:2, 2:4, 1:3] = right[4:, 2:4, 1:3] = True
    axis = cifti2.BrainModelAxis
    return (
        axis.from_surface(np.arange(5, n_vertices), n_vertices, "CortexLeft")
        + axis.from_mask(right, "ThalamusRight", AFFINE)
        + axis.from_surface(np.arange(n_vertices - 9), n_vertices, "CortexRight")
        + axis.from_mask(left, "ThalamusLeft", AFFINE)
    )


def cifti(path, values, axis, rows=None):
    rows = cifti2.SeriesAxis(0, 0.72, len(values)) if rows is None else rows
    cifti2.Cifti2Image(values, (rows, axis)).to_filename(path)
    return path


def mat73(path, **variables):
    """MATLAB's version 7.3 is HDF5 behind a 512-byte banner, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def study_table(folder, paths, **columns):
    """Write a table with a subject for each path."""
    columns = {
        "subject": [f"s{number}" for number in range(len(paths))],
        "condition": ["film"] * len(paths),
        "path": paths,
    } | columns
    rows = [columns, *zip(*columns.values(), strict=True)]
    (table := folder / "runs.tsv").write_text("".join("\t".join(map(str, r)) + "\n" for r in rows))
    return table
