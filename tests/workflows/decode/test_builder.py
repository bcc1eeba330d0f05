import json
import os
from dataclasses import replace

import networkx as nx
import nibabel as nib
import numpy as np
import pytest

import natflow
from natflow.io._tables import read_result_table
from natflow.settings import DecodeSettings
from natflow.simulate import simulate_decode_study
from natflow.simulate._core import brain_grid
from natflow.workflows import init_decode_wf
from natflow.workflows.decode._demo import score_decode
from tests.decoding_studies import parcel_study

pytest.importorskip("librosa", reason="needs the extra 'audio'")


def run(table, output, settings):
    result = natflow.run(init_decode_wf(table, output, settings), "Linear", quiet=True)
    return result, json.loads((output / "summary.json").read_text())


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decode")
    study = simulate_decode_study(
        folder / "study", n_subjects=6, n_classes=2, n_volumes=24, voxel_mm=12, effect=1.5
    )
    # The same regions on a grid of half the voxel size, which must be resampled.
    coarse = nib.load(study.atlas)
    fine = np.asanyarray(coarse.dataobj).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    halved = coarse.affine @ nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    nib.save(nib.Nifti1Image(fine, halved), study.atlas)
    settings = DecodeSettings(
        mask=study.mask,
        atlas=study.atlas,
        draws=19,
        bootstraps=100,
        top_regions=1,
        folds=2,
        steps=50,
        shuffled_control=True,
    )
    return study, settings, folder / "out", *run(study.table, folder / "out", settings)


def test_planted_regions_and_voxels_are_found_and_shuffled_labels_give_chance(simulated):
    study, _, output, _, summary = simulated
    scores = score_decode(study, brain_grid(12), output)
    assert len(scores) == 8
    assert [score for score in scores if not score.passed] == []
    assert set(summary["regions"]) == set(study.regions.values())
    assert summary["svm_p"] == {"classical/speech": 0.05}
    assert "The classes differ beyond these 8 stimuli (p = 0.05, tested over" in summary["headline"]
    general = summary["n_stable_weights_over_stimuli"]["classical/speech"]
    assert 0.8 <= general / summary["n_stable_weights"]["classical/speech"] <= 1
    assert summary["cnn_accuracy"] > 0.7 and summary["cnn_accuracy_new_excerpts"] > 0.65


def test_the_baselines_sound_and_kernels_are_reported(simulated):
    _, _, output, _, summary = simulated
    assert set(summary["baseline_accuracy"]) == {
        "SVR",
        "PCR",
        "SVM on connectivity",
        "SVM on sound",
    }
    assert summary["baseline_accuracy"]["SVM on sound"]["classical/speech"] == 1
    assert summary["baseline_accuracy_new_excerpts"]["SVR"]["classical/speech"] > 0.9
    sounds = read_result_table(output / "tables" / "acoustics.tsv").groupby("class")
    assert sounds.size().tolist() == [4, 4]
    assert sounds.centroid_hz_mean.max()["classical"] < sounds.centroid_hz_mean.min()["speech"]
    kernels = read_result_table(output / "tables" / "kernel_shapes.tsv")
    counted = kernels.set_index("region").loc[:, "L":"Gamma'"].sum(axis=1).groupby("region").sum()
    assert counted.tolist() == [2 * 16 * 8] * 2
    assert len(list((output / "figures").glob("*.png"))) == 10
    assert (output / "report.html").read_text().count("data:image/png") >= 10


def test_a_folds_regions_are_chosen_without_its_test_subjects(simulated):
    study, settings, output, result, _ = simulated
    graph = init_decode_wf(study.table, output, settings)._graph
    network = next(node for node in graph if node.name == "cnn_groups_region_0_fold_1")
    assert "significant_regions_groups_1" in {node.name for node in graph.pred[network]}
    assert "significant_regions" not in {node.name for node in nx.ancestors(graph, network)}
    moments = np.load(result.outputs("bootstrap_svm_groups_1_0")["moments"])
    assert moments["total0"].shape == (3 * 8,)


def test_a_new_voxel_threshold_trains_and_resamples_nothing(simulated):
    study, settings, output, first, _ = simulated
    paths = [first.outputs(n)[key] for n, key in (
        ("cnn_groups_region_0_fold_0", "result"), ("bootstrap_svm_0", "moments"),
    )]  # fmt: skip
    before = [os.stat(path).st_mtime_ns for path in paths]
    again, _ = run(study.table, output, replace(settings, voxel_accuracy=0.65))
    assert 0 < again.run < 20
    assert [os.stat(path).st_mtime_ns for path in paths] == before


def test_named_parcels_of_unequal_runs_as_published(tmp_path):
    table = parcel_study(tmp_path, subjects=2, conditions=("fast", "<b>slow"), volumes=24)
    rng = np.random.default_rng(0)
    for path in tmp_path.glob("*.npy"):
        times = np.arange(24 if "fast" in path.name else 30)[:, None]
        series = np.sin((1.8 if "fast" in path.name else 0.5) * times + rng.normal(0, 0.3, 6))
        series[:, 5] = 1
        np.save(path, series - series.mean(axis=0))
    settings = DecodeSettings(
        regions=("all=*",), as_published=True, optimizer="adam", steps=25, bootstraps=20, draws=0
    )
    _, summary = run(table, tmp_path / "out", settings)
    assert summary["cnn_accuracy"] > 0.9 and "cnn_accuracy_voxel_split" in summary
    voxels = read_result_table(tmp_path / "out" / "tables" / "significant_voxels.tsv")
    assert voxels.loc[0, ["region", "size"]].tolist() == ["all", 5]
    report = (tmp_path / "out" / "report.html").read_text()
    for warning in ("published procedures", "has a mean of zero", "last 24 to 30 volumes"):
        assert warning in report
    assert "<b>slow" not in report


def test_meaningless_classes_of_shared_stimuli_are_no_finding(tmp_path):
    events = ["onset duration trial_type", *(f"{20 * i} 20 {'ab'[i % 2]}" for i in range(10))]
    table, rng = parcel_study(tmp_path, events, subjects=5), np.random.default_rng(0)
    film = rng.normal(size=(10, 40)).repeat(10, axis=0)
    for path in tmp_path.glob("*.npy"):
        np.save(path, film + rng.normal(size=film.shape))
    settings = DecodeSettings(cnn=False, hrf=False, draws=39, bootstraps=50)
    _, summary = run(table, tmp_path / "out", settings)
    assert summary["svm_accuracy"]["a/b"] > 0.9 and summary["svm_p_these_stimuli"]["a/b"] == 0.025
    assert summary["svm_p"]["a/b"] > 0.05 and summary["svm_smallest_p"]["a/b"] == 0.025
    assert summary["n_stable_weights"]["a/b"] > 5
    assert summary["n_stable_weights_over_stimuli"]["a/b"] == 0
    assert "That may hold for these 10 stimuli only" in summary["headline"]


def test_a_run_without_signal_is_named(tmp_path):
    table = parcel_study(tmp_path, conditions=("a", "b"))
    np.save(tmp_path / "2_a.npy", np.ones((100, 6)))
    with pytest.raises(natflow.InputError, match="line 4: holds no signal"):
        run(table, tmp_path / "out", DecodeSettings(cnn=False, draws=0, bootstraps=20))


def test_haxby_faces_and_houses(shared_data, tmp_path):
    settings = DecodeSettings(classes=("face", "house"), cnn=False, draws=0, bootstraps=100)
    _, summary = run(shared_data / "haxby" / "runs.tsv", tmp_path / "out", settings)
    assert summary["svm_accuracy"]["face/house"] >= 0.9
    assert (summary["held_out"], summary["n_excerpts"], summary["cnn_accuracy"]) == (
        "run",
        24,
        None,
    )


def test_song_gets_a_step_for_each_fold_and_an_estimate_of_the_time(shared_data, tmp_path):
    settings = DecodeSettings(
        classes=("sitcom", "documentary"),
        excerpt_seconds=60,
        atlas=shared_data / "atlases" / "lh.schaefer200.annot",
        regions=("auditory=*H_SomMot_[12]",),
    )
    workflow = init_decode_wf(shared_data / "song" / "runs.tsv", tmp_path / "out", settings)
    names = workflow.list_node_names()
    assert sum("_region_0_fold_" in name for name in names) == 10
    assert not [name for name in names if name.endswith("_rest")]
    assert "trains 10 networks" in workflow.announcements[0]
