"""The programs of docs/custom-workflows.md, as written, on the Sherlock data."""

import re
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.covariance import EmpiricalCovariance

from natflow.methods import hyperalign

PAGE = Path(__file__).parents[3] / "docs" / "custom-workflows.md"
PROGRAMS = re.findall(r"```python\n(import natflow\n.*?)```", PAGE.read_text(), re.DOTALL)
SUBJECTS, VOLUMES = 8, 150


@pytest.fixture(scope="module")
def sherlock(shared_data, tmp_path_factory):
    """A few subjects' first volumes of each part, in a folder, and as subjects x parts x t x v."""
    folder, source = tmp_path_factory.mktemp("sherlock"), shared_data / "sherlock"
    table = pd.read_csv(source / "runs.tsv", sep="\t")[: 2 * SUBJECTS]
    table["path"], table["stop"] = [source / path for path in table.path], table.start + VOLUMES
    table.to_csv(folder / "runs.tsv", sep="\t", index=False)
    mask = nib.load(source / "mask.nii.gz")
    mask.to_filename(folder / "mask.nii.gz")
    inside = mask.get_fdata() > 0
    runs = [nib.load(r.path).dataobj[..., r.start : r.stop][inside].T for r in table.itertuples()]
    return folder, np.reshape(runs, (SUBJECTS, 2, VOLUMES, -1))


def execute(program, folder, monkeypatch):
    monkeypatch.chdir(folder)
    exec(program, namespace := {"__name__": "__main__"})
    return namespace["results"]


def detrended(series):
    trends = np.vander(np.linspace(-1, 1, series.shape[-2]), 3)
    return series - trends @ (np.linalg.pinv(trends) @ series)


def plain_isc(series):
    pairs = np.triu_indices(len(series), 1)
    return np.array([np.corrcoef(voxel)[pairs].mean() for voxel in series.transpose(2, 0, 1)])


@pytest.mark.filterwarnings("ignore")
def test_connectivity_of_regions_agrees_with_nilearn_and_numpy(sherlock, monkeypatch):
    folder, series = sherlock
    mask = nib.load(folder / "mask.nii.gz")
    inside = mask.get_fdata() > 0
    labels, images = np.zeros(inside.shape, np.uint8), np.zeros((*inside.shape, VOLUMES))
    labels[inside] = 1 + np.arange(inside.sum()) // 70
    nib.Nifti1Image(labels, mask.affine).to_filename(folder / "atlas.nii.gz")
    options = 'detrend=2, mask="mask.nii.gz", atlas="atlas.nii.gz", parcellate=True'
    results = execute(PROGRAMS[0].replace("detrend=2", options), folder, monkeypatch)

    masker, regions = NiftiLabelsMasker(folder / "atlas.nii.gz", standardize=None).fit(), []
    for run in series.reshape(-1, *series.shape[2:]):
        images[inside] = run.T
        regions.append(detrended(masker.transform(nib.Nifti1Image(images, mask.affine))))
    matrices = ConnectivityMeasure(EmpiricalCovariance(), kind="correlation").fit_transform(regions)
    edges = matrices[:, *np.triu_indices(7, 1)]
    flipped = np.array([*product([1, -1], repeat=SUBJECTS)])[..., None] * (edges[::2] - edges[1::2])
    null = np.abs(stats.ttest_1samp(flipped, 0, axis=1).statistic)
    exact = (null.max(axis=1)[:, None] >= null[0] - 1e-9).mean(axis=0)
    assert_allclose(results["correlation_matrix"].edges, edges, atol=1e-5)
    assert_allclose(results["test"].p, exact, atol=0.04)
    assert_allclose(results["svd"].singular_values, np.linalg.svd(edges)[1][:3], rtol=1e-4)
    labels = KMeans(2, n_init=50, random_state=0).fit_predict(edges)
    assert results["kmeans"].labels.tolist() == (labels ^ labels[0]).tolist()
    page = results.report.read_text()
    assert page.count("data:image/png") >= 4 and "paired t" in page


def test_hyperalignment_then_isc_equals_the_array_functions(sherlock, monkeypatch):
    results = execute(PROGRAMS[1], sherlock[0], monkeypatch)
    assert_allclose(results["before"].isc, plain_isc(sherlock[1][:, 1]), atol=1e-5)
    fitted, held_out = np.float32(stats.zscore(sherlock[1], axis=2)).swapaxes(0, 1)
    assert_allclose(results["after"].isc, plain_isc(held_out @ hyperalign(fitted)[0]), atol=2e-3)
    assert results.maps["after_isc"].image.shape == nib.load(sherlock[0] / "mask.nii.gz").shape
    assert "align" in results.methods
    with pytest.raises(ValueError, match="alignment was fitted on"):
        execute(PROGRAMS[1].replace('"part2"', '"part1"'), sherlock[0], monkeypatch)


def test_a_function_and_a_stock_node_run_between_ours(sherlock, monkeypatch):
    results = execute(PROGRAMS[2], sherlock[0], monkeypatch)
    tamed = np.clip(stats.zscore(detrended(sherlock[1][:, 0]), axis=1), -2, 2)
    assert_allclose(results["isc_test"].isc, plain_isc(tamed), atol=1e-4)
