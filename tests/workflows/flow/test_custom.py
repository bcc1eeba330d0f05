"""The manual's example: a workflow of our nodes and Nipype's own, under plain Nipype."""

import re
from pathlib import Path

import nibabel as nib
import numpy as np

PAGE = Path(__file__).parents[3] / "docs" / "custom-workflows.md"


def save(path, array):
    nib.Nifti1Image(array, np.diag([3.0, 3, 3, 1])).to_filename(path)
    return path


def test_the_example_gives_regional_isc_of_detrended_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, time = np.random.default_rng(0), np.linspace(-1, 1, 60)
    labels = np.repeat([1, 2], 32).reshape(4, 4, 4).astype(np.int16)
    # Everyone drifts alike everywhere, but only the first region shares a signal.
    shared = 100 + 5 * time**2 + (labels == 1)[..., None] * rng.normal(size=60)
    data = (shared + rng.normal(size=(4, 4, 4, 4, 60))).astype(np.float32)
    given = {
        "folder": tmp_path,
        "runs": [save(tmp_path / f"sub-{n}.nii.gz", run) for n, run in enumerate(data)],
        "mask": save(tmp_path / "mask.nii.gz", np.ones_like(labels)),
        "atlas": save(tmp_path / "atlas.nii.gz", labels),
    }
    example = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(example.splitlines()) <= 22

    exec(example, given)

    expected = []
    for region in (1, 2):
        means = data[:, labels == region].mean(axis=1, dtype=float)
        flat = np.array([y - np.polyval(np.polyfit(time, y, 2), time) for y in means])
        flat /= flat.std(axis=1, keepdims=True)
        expected.append(np.mean([np.corrcoef(y, flat.sum(0) - y)[0, 1] for y in flat]))
    assert expected[0] > 0.9 > 0.3 > expected[1]
    np.testing.assert_allclose(np.load(tmp_path / "results" / "isc.npy"), expected, atol=1e-4)
