from dataclasses import replace
from fnmatch import fnmatch

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import natflow
from benchmarks.cases.preprocess import place_area_peaks
from natflow._errors import InputError
from natflow.io._json import read_json
from natflow.io._settings_file import settings_from_toml
from natflow.methods.registration._transforms import apply
from natflow.settings import IscSettings, PreprocessSettings
from natflow.simulate import simulate_preprocess_study
from natflow.study._loading import load_study
from natflow.workflows import init_isc_wf, init_preprocess_wf
from natflow.workflows.preprocess._builder import describe_raw
from natflow.workflows.preprocess._demo_scores import score_preprocessing
from natflow.workflows.preprocess._head_images import read_image
from natflow.workflows.preprocess._template_tissues import template_at_2mm
from tests.bids_folders import raw_study, write

SPACE = "MNI152NLin2009aSym"
SETTINGS = PreprocessSettings(preset="herbec", voxel_size=5, surface="fsaverage3", denoise=["csf"])


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a study's folder")
    truth = simulate_preprocess_study(folder / "raw")
    write(truth.folder, "task-film_events.tsv", "onset\tduration\n4\t2\n")
    natflow.run(init_preprocess_wf(truth.folder, folder / "out", SETTINGS), "Linear", quiet=True)
    return truth, folder / "out"


def itk_affine(path):
    numbers = np.array(path.read_text().split("\nParameters:")[1].split()[:12], float)
    flip = np.diag([-1, -1, 1, 1])
    return flip @ nib.affines.from_matvec(numbers[:9].reshape(3, 3), numbers[9:]) @ flip


def test_motion_side_and_timing_are_recovered_in_every_orientation(done):
    truth, out = done
    assert sorted(truth.orientations.values()) == ["LAS", "RAS", "oblique"]
    frames = np.arange(60) + 0.5
    for subject, orientation in truth.orientations.items():
        # Cleaning takes its share of the planted response too.
        csf = pd.read_csv(next(out.glob(f"{subject}/func/*timeseries.tsv")), sep="\t")["csf"]
        removed = np.column_stack([csf, frames, np.cos(np.outer(frames, [0, 1, 2]) * np.pi / 60)])
        left = truth.response - removed @ np.linalg.lstsq(removed, truth.response)[0]
        one = replace(truth, response=left, orientations={subject: orientation})
        assert [score for score in score_preprocessing(one, out) if not score.passed] == []


def test_the_saved_transforms_are_the_planted_ones(done):
    truth, out = done
    brain = template_at_2mm().brain
    points = brain.points(brain.data > 0)
    for subject, planted in truth.template_to_bold.items():
        (to_t1w,), (to_bold,) = (out.glob(f"{subject}/{d}/*xfm.txt") for d in ("anat", "func"))
        found = itk_affine(to_bold) @ itk_affine(to_t1w)
        assert np.linalg.norm(apply(found - planted, points), axis=1).mean() < 1


def test_tissues_are_labelled_as_planted(done):
    _, out = done
    labels = read_image(out / "sub-03/anat/sub-03_dseg.nii.gz")
    to_t1w = itk_affine(next(out.glob("sub-03/anat/*xfm.txt")))
    for label, tissue in zip((3, 1, 2), template_at_2mm().tissues, strict=True):
        voxels = apply(np.linalg.inv(labels.affine) @ to_t1w, tissue.points(tissue.data > 0.9))
        assert np.mean(labels.data[tuple(voxels.round().astype(int).T)] == label) > 0.85


def test_isc_of_the_derivatives_finds_the_planted_region(done, tmp_path):
    truth, out = done
    settings = IscSettings(space=SPACE, draws=1_000_000, fdr=0.01)
    natflow.run(init_isc_wf(out, tmp_path, settings), "Linear", quiet=True)
    assert read_json(tmp_path / "summary.json")["simulated"]
    significant = read_image(next(tmp_path.glob("maps/*desc-significant*")))
    distance = np.linalg.norm(significant.points() - truth.region, axis=1)
    found = np.nan_to_num(significant.data.ravel()) != 0
    assert found[distance < truth.radius].mean() > 0.9
    assert np.mean(distance[found] < truth.radius + 12) > 0.9


def test_the_surface_has_the_response_in_the_right_hemisphere(done):
    truth, out = done
    run = load_study(out, IscSettings(space="fsaverage3")).runs[0]
    assert (run.tr, run.n_volumes, run.info.n_features) == (2, 60, 1284)
    assert run.events.read_text() == "onset\tduration\n4\t2\n"
    left, right = (
        (nib.load(path).agg_data() @ (truth.response - truth.response.mean())).max()
        for path in sorted(out.glob("sub-01/func/*.func.gii"))
    )
    assert right > 3 * left


def test_nilearn_reads_the_confounds_as_fmripreps_and_they_were_removed(done):
    from nilearn.interfaces.fmriprep import load_confounds

    bold = done[1] / f"sub-02/func/sub-02_task-film_space-{SPACE}_desc-preproc_bold.nii.gz"
    strategy = ("motion", "wm_csf", "high_pass", "compcor", "scrub")
    confounds, _ = load_confounds(str(bold), strategy, n_compcor=5, scrub=0)
    assert {"rot_z_derivative1_power2", "white_matter", "a_comp_cor_04"} <= set(confounds)
    voxel = nib.load(bold).dataobj[12, 20, 20]
    assert abs(np.corrcoef(voxel, confounds["csf"])[0, 1]) < 1e-3
    assert abs(np.corrcoef(voxel, confounds["rot_x"])[0, 1]) > 1e-3


def test_the_report_and_the_summary(done):
    truth, out = done
    assert (out / "report.html").read_text().count("data:image/png") == 9
    assert "smoothed by 6 mm" in (out / "methods.md").read_text()
    summary = read_json(out / "summary.json")
    steps = np.abs(np.diff(truth.motion["sub-01"], axis=0)) @ [1, 1, 1, 50, 50, 50]
    assert summary["runs"]["sub-01_task-film"]["max_fd"] == pytest.approx(steps.max(), abs=0.1)
    assert summary["notices"] == []
    assert len(pd.read_csv(out / "participants.tsv", sep="\t")) == 3


def test_bids_has_a_name_for_each_file_that_is_not_ignored(done):
    _, out = done
    ignored = (out / ".bidsignore").read_text().split()
    files = [path.relative_to(out) for path in out.glob("**/[!.]*.*") if path.is_file()]
    kept = [f for f in files if not any(fnmatch(part, i) for part in f.parts for i in ignored)]
    suffixes = {file.name.split(".")[0].split("_")[-1] for file in kept}
    assert suffixes == {"description", "participants", "T1w", "mask", "dseg", "probseg", "bold"}
    for image in out.glob("sub-*/*/*desc-preproc*.nii.gz"):
        about = read_json(image.with_name(image.name.replace("nii.gz", "json")))
        assert about["SkullStripped"] == ("bold" in image.name)


def test_a_users_own_bidsignore_stays(tmp_path):
    write(tmp_path, "out/.bidsignore", "mine")
    workflow = init_preprocess_wf(raw_study(tmp_path / "raw"), tmp_path / "out")
    assert ".bidsignore" not in workflow.get_node("publish").inputs.names


def test_the_saved_settings_rerun_nothing(done):
    truth, out = done
    saved = PreprocessSettings(**settings_from_toml((out / "settings.toml").read_text()))
    assert natflow.run(init_preprocess_wf(truth.folder, out, saved), "Linear", quiet=True).run == 0


def test_leaving_subjects_out_is_announced(done):
    truth, out = done
    workflow = init_preprocess_wf(truth.folder, out, PreprocessSettings(participant_label=["2"]))
    assert "sub-01, sub-03 will move" in workflow.announcements[0]


@pytest.mark.parametrize(
    ("preset", "steps"),
    [
        (None, {"slice_timing", "warp"}),
        ("herbec", {"slice_timing", "clean", "smooth"}),
        ("lin", {"slice_timing", "warp", "smooth", "project"}),
        ("bolton", {"warp", "clean"}),
        ("chan", {"slice_timing", "warp", "clean", "smooth"}),
        ("yu", {"slice_timing", "smooth"}),
    ],
)
def test_each_preset_has_its_papers_steps(tmp_path, preset, steps):
    raw = raw_study(tmp_path / "raw", SliceTiming=[0, 1] * 4)
    names = init_preprocess_wf(
        raw, tmp_path / "out", PreprocessSettings(preset=preset)
    ).list_node_names()
    optional = ("slice_timing", "warp", "clean", "smooth", "project")
    assert {step for step in optional if any(name.startswith(step) for name in names)} == steps


def test_a_filter_without_a_tr_is_skipped(tmp_path):
    (raw_study(tmp_path / "raw") / "task-film_bold.json").unlink()
    settings = PreprocessSettings(high_pass=0.01)
    names = init_preprocess_wf(tmp_path / "raw", tmp_path / "out", settings).list_node_names()
    assert not any(name.startswith("clean") for name in names)
    assert "steps that need it were skipped" in "".join(describe_raw(tmp_path / "raw", settings))


def test_bad_settings_are_refused_before_anything_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "natflow.workflows.preprocess.engines._niimath.find_spec", lambda name: None
    )
    settings = PreprocessSettings(denoise=["white_mater"], high_pass=128, nonlinear=True)
    with pytest.raises(InputError, match=r"(?s)DIPY.*did you mean 'white_matter'.*is in Hz"):
        init_preprocess_wf(raw_study(tmp_path / "raw"), tmp_path / "out", settings)
    assert not (tmp_path / "out").exists()


def test_the_localizer_peaks_in_both_place_areas(shared_data, tmp_path):
    natflow.run(init_preprocess_wf(shared_data / "forrest_raw", tmp_path), "Linear", quiet=True)
    for peak in place_area_peaks(tmp_path).values():
        assert peak.z > 7 and peak.distance < 8
    (notice,) = read_json(tmp_path / "summary.json")["notices"]
    assert "want of SliceTiming" in notice
