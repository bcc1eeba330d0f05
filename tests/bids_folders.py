"""Small BIDS folders."""

import json

import nibabel as nib
import numpy as np

SHAPE = (10, 12, 8)
AFFINE = np.diag([-4.0, 4.0, 5.0, 1.0])


def write(folder, name, content):
    """Write text, JSON for a dict, or an image for an array."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        nib.Nifti1Image(content, AFFINE).to_filename(path)
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def series(n_volumes=20, shape=SHAPE, seed=0):
    return np.random.default_rng(seed).normal(500, 20, (*shape, n_volumes)).astype(np.float32)


def raw_study(folder, subjects=("01",), n_volumes=20, **sidecar):
    """Write a film run and a T1w image for each subject, and one sidecar for all."""
    write(folder, "dataset_description.json", {"Name": "test", "BIDSVersion": "1.9.0"})
    write(folder, "task-film_bold.json", {"RepetitionTime": 2.0} | sidecar)
    for subject in subjects:
        write(folder, f"sub-{subject}/anat/sub-{subject}_T1w.nii", series(1)[..., 0])
        write(folder, f"sub-{subject}/func/sub-{subject}_task-film_bold.nii", series(n_volumes))
    return folder
