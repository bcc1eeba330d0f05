import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import detrend
from scipy.stats import zscore

import natflow
from natflow import nodes
from natflow.settings._base import AnalysisSettings
from natflow.spaces._space import read_space
from natflow.study._loading import load_study
from natflow.workflows.flow._graph import Graph
from natflow.workflows.flow._loading import Loading
from tests import images
from tests.images import SHAPE, nifti, noise, study_table


class Prepared:
    """Runs the loading of a study's table."""

    def __init__(self, table, **options):
        settings = AnalysisSettings(**{"detrend": 0, "startup": 0} | options)
        self.graph = Graph("loading", str(table.parent / "work"))
        self.loading = Loading(self.graph, load_study(table, settings), settings)
        ports, space = self.loading.subject_series("film").values(), self.loading.space
        self.loading.close()
        self.result = self.run()
        self.files = [self.result.outputs(node.name)[field] for node, field in ports]
        self.series = [np.load(file) for file in self.files]
        self.space = read_space(self.result.outputs(space.node.name)[space.field])

    def run(self):
        return natflow.run(self.graph.workflow, "Linear", quiet=True)


def volumes(folder, count=3):
    return [nifti(folder / f"{i}.nii.gz", noise(*SHAPE, 20, seed=i)) for i in range(count)]


def test_a_changed_run_reruns_only_its_own_steps_and_the_search_for_signal(tmp_path):
    table = study_table(tmp_path, paths := volumes(tmp_path))
    assert Prepared(table, smooth=5).result.run == 6
    assert Prepared(table, smooth=5).result.run == 0
    nifti(paths[0], noise(*SHAPE, 20, seed=9))
    # The space, this run, and the two steps that look for drift.
    assert Prepared(table, smooth=5).result.run == 4


def test_a_change_in_the_other_hemisphere_is_seen(tmp_path):
    table = study_table(tmp_path, [left := images.gifti_pair(tmp_path, values := noise(5, 20))])
    assert_array_equal(Prepared(table).series[0], values)
    before = left.read_bytes()
    values[:, 10:] *= 2
    images.gifti_pair(tmp_path, values)
    assert left.read_bytes() == before
    assert_array_equal(Prepared(table).series[0], values)


def test_arrays_are_not_copied_and_a_new_atlas_loads_no_run_again(tmp_path):
    np.save(path := tmp_path / "a.npy", noise(9, 2))
    table = study_table(tmp_path, [path])
    assert Prepared(table).files == [str(path)]
    atlas = nifti(tmp_path / "atlas.nii", np.uint8(noise(*SHAPE) > 0) + 1)
    for names in (("a", "b"), ("c", "d")):
        (tmp_path / "atlas.txt").write_text("\n".join(names))
        prepared = Prepared(table, atlas=atlas)
        assert (prepared.result.run, prepared.space.names) == (1, names)


def test_runs_are_cut_cleaned_parcellated_and_joined(tmp_path):
    paths = volumes(tmp_path, 2)
    regions = np.random.default_rng(0).choice(np.uint8([0, 3, 7, 9]), SHAPE)
    atlas = nifti(tmp_path / "atlas.nii", regions)
    table = study_table(tmp_path, paths, subject=["a", "a"], run=[10, 2], start=[0, 4])
    prepared = Prepared(table, atlas=atlas, parcellate=True, detrend=1)
    first, second = (NiftiLabelsMasker(atlas, standardize=None).fit_transform(p) for p in paths)
    expected = [zscore(detrend(run, axis=0)) for run in (second[4:], first)]
    assert_allclose(prepared.series[0], np.vstack(expected), atol=1e-4)
    assert prepared.loading.kind == prepared.space.kind == "parcels"
    assert prepared.space.names == ("region 3", "region 7", "region 9")


def test_a_spot_in_the_volume_becomes_clusters_on_the_surface(tmp_path):
    affine = nib.affines.from_matvec(np.diag([-6.0, 6, 6]), [90, -126, -72])
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices((31, 37, 31)), 0, -1))
    spot = np.exp(-((points - [-56, -20, 6]) ** 2).sum(axis=-1) / 200)
    data = np.float32(spot[..., None] * [0, 1, 0, 1] + 1e-3 * noise(31, 37, 31, 4))
    table = study_table(tmp_path, [nifti(tmp_path / "a.nii", data, affine)])
    prepared = Prepared(table, surface="fsaverage4", smooth=8)
    assert prepared.series[0].shape == (4, 5124) and prepared.loading.kind == "surface"

    np.save(
        maps := tmp_path / "maps.npy", np.where(prepared.series[0] > 0.3, prepared.series[0], 0)
    )
    for node in (
        nodes.cluster_table(min_cluster=400),
        nodes.write_map(row=1),
        nodes.brain_figure(row=1),
    ):
        prepared.graph.add(node, values=str(maps), space=prepared.loading.space)
    result = prepared.run()
    clusters = pd.read_csv(result.outputs("cluster_table")["table"], sep="\t")
    # The spot reaches both banks of the lateral fissure, which are far apart on the mesh.
    assert clusters["map"].tolist() == [2, 2, 4, 4] and set(clusters.hemisphere) == {"left"}
    assert np.linalg.norm(clusters.loc[0, ["x", "y", "z"]] - [-56, -20, 6]) < 8
    left, right = (nib.load(file).agg_data() for file in result.outputs("write_map")["files"])
    assert left.max() == pytest.approx(clusters.peak[0]) and not right.any()
    with open(result.outputs("brain_figure")["figure"], "rb") as file:
        assert file.read(4) == b"\x89PNG"


def test_cifti_is_smoothed_on_the_mesh_and_in_the_volume_apart(tmp_path):
    axis = images.grayordinates()
    levels = np.select([axis.volume_mask, axis.name == axis.name[0]], [50, 10], -10)
    values = np.float32(levels + noise(30, len(axis)))
    table = study_table(tmp_path, [images.cifti(tmp_path / "a.dtseries.nii", values, axis)])
    prepared = Prepared(table, smooth=15)
    residuals = prepared.series[0] - levels[prepared.space.columns]
    assert np.abs(residuals.mean(axis=0)).max() < 1
    assert residuals[:, :-16].std() < 0.7 and residuals[:, -16:].std() < 0.5


def test_masks_and_map_smoothing_run_as_plain_nipype_nodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space = nodes.define_space(volumes(tmp_path, 1)).interface.run().outputs.space
    spot = np.zeros(SHAPE, np.uint8)
    spot[3, 3, 2] = 1
    loaded = nodes.load_mask(mask=nifti(tmp_path / "m.nii", spot), space=space).interface.run()
    assert_array_equal(np.load(loaded.outputs.selected), spot.ravel() == 1)
    smoothed = nodes.smooth_map(values=loaded.outputs.selected, space=space, fwhm=4).interface.run()
    image = np.load(smoothed.outputs.values).reshape(SHAPE)
    assert image[3, 4, 2] / image[3, 3, 2] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"parcellate": True}, {"despike": True}])
def test_one_pass_equals_the_separate_nodes_and_writes_one_file(tmp_path, options):
    data = 100 + noise(*SHAPE, 40)
    data[1, 1, 1], data[2, 2, 2] = 7, np.nan
    mask = nifti(tmp_path / "mask.nii", np.ones(SHAPE, np.uint8))
    atlas = nifti(tmp_path / "atlas.nii", np.uint8(noise(*SHAPE) > 0) + 1)
    table = study_table(tmp_path, [nifti(tmp_path / "a.nii.gz", data)])
    prepared = Prepared(table, mask=mask, atlas=atlas, detrend=2, smooth=5, **options)
    assert len(list((tmp_path / "work").rglob("series.npy"))) == 1

    flow = natflow.Flow(table, tmp_path / "out", mask=mask, atlas=atlas)
    series = flow.each(nodes.load_run(), run=flow.runs)
    steps = [nodes.despike()] * ("despike" in options) + [nodes.clean(detrend=2)]
    for node in [*steps, nodes.smooth(fwhm=5), *[nodes.parcellate()] * ("parcellate" in options)]:
        series = flow.each(node, series=series)
    (expected,) = flow.run("Linear", quiet=True)[node.name].series
    assert_allclose(prepared.series[0], expected, rtol=1e-6)
