"""Folders as labs really have them: old names, strays, copies and runs that do not line up."""

import gzip
import shlex
from itertools import count

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from natflow import InputError, load_study
from natflow.cli._main import main
from natflow.settings import AnalysisSettings
from natflow.spaces._definition import find_space
from natflow.spaces._series import read_series
from natflow.study._doubts import copied_runs
from natflow.study._loading import checked_study
from natflow.study._ratings import run_ratings
from tests import images
from tests.bids_folders import series, write

MNI = "space-MNI152NLin2009cAsym"
SEEDS = count()


def bold(folder, subject, name=f"task-film_{MNI}", n_volumes=20, end="desc-preproc_bold.nii.gz"):
    session = name.partition("_")[0] * name.startswith("ses-")
    place = f"sub-{subject}/{session}/func/sub-{subject}_{name}_{end}"
    return write(folder, place, series(n_volumes, (3, 3, 3), next(SEEDS)))


@pytest.fixture
def folder(tmp_path):
    """Three subjects with a run each."""
    for subject in (1, 2, 3):
        bold(tmp_path / "d", subject)
    return tmp_path / "d"


@pytest.fixture
def check(capsys):
    def run(*arguments):
        code = main(["check", *map(str, arguments)])
        return code, "".join(capsys.readouterr())

    return run


def load(folder, **settings):
    return load_study(folder, AnalysisSettings(**settings))


def test_runs_are_joined_by_number_whatever_their_direction(tmp_path, check):
    for subject, directions in enumerate((("AP", "PA"), ("PA", "AP"), ("PA", "AP"))):
        for run, direction in zip((2, 10), directions, strict=True):
            bold(
                tmp_path / "d",
                subject,
                f"task-film_acq-{direction}_dir-{direction}_run-{run}_{MNI}",
            )
    assert check(tmp_path / "d", "--write-table", tmp_path / "t.tsv")[1].endswith("found.\n")
    for source in ("d", "t.tsv"):
        runs = load(tmp_path / source).runs
        assert [run.run.rpartition("-")[2] for run in runs] == ["2", "10"] * 3


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([f"rec-a_{MNI}", f"rec-b_{MNI}"], "counted twice; choose with --space"),
        ([f"run-1_{MNI}", f"run-01_{MNI}"], "names the same run"),
        ([f"dir-AP_{MNI}", f"dir-PA_{MNI}"], "do not tell in which order"),
        (["space-T1w"], "each subject's own"),
        (["space-MNIPediatricAsym_cohort-{half}"], "several spaces"),
        (["run-{half}_" + MNI], "Run 1 of film in sub-2 is taken to show what run 0 shows"),
    ],
)
def test_check_does_not_approve_of_double_counting_or_pooling(tmp_path, check, names, cause):
    for subject in range(3):
        for name in names:
            bold(tmp_path, subject, "task-film_" + name.format(half=subject // 2))
    _, said = check(tmp_path)
    assert cause in said
    assert "No problems" not in said


def test_copies_and_mixed_templates_get_a_warning(folder, check):
    first, second, third = sorted(folder.rglob("*.gz"))
    second.write_bytes(gzip.compress(gzip.decompress(first.read_bytes())))
    assert f"{second} is a copy of {first}" in check(folder)[1]
    other = bold(folder, 4, "task-film_space-MNI152NLin6Asym")
    _, said = check(images.study_table(folder, [first, third, other]))
    assert "different templates" in said
    assert "No problems" not in said


def test_one_version_of_each_scan_is_read(folder):
    for name in ("rec-a", "rec-b", "rec-a_part-phase"):
        bold(folder, 4, f"task-film_{name}_{MNI}")
    bold(folder, 1, end="desc-preproc_bold.nii")
    study = load(folder, space="MNI152NLin2009cAsym:rec-b")
    assert [run.run for run in study.runs] == [None, None, None, "rec-b"]
    assert study.runs[0].path.suffix == ".gz"


@pytest.mark.parametrize(
    "name",
    [
        "task-film_events.tsv",
        "task-film_stim.tsv.gz",
        "task-film_bold.json",
        "participants.tsv",
        "dataset_description.json",
        "sub-1/func/sub-1_task-film_desc-confounds_timeseries.tsv",
        "sub-1/func/sub-1_task-film_bold.nii.gz",
        "sub-1/func/sub-1_task-film_space-T1w_desc-preproc_bold.nii.gz",
        f"sub-1/func/sub-1_task-film_{MNI}_desc-smooth_bold.nii.gz",
        f"sub-1/func/sub-1_{MNI}_desc-preproc_bold.nii.gz",
        f"sub-1/func/sub-1_task-film_old_{MNI}_desc-preproc_bold.nii.gz",
        f"sub-1/func/ssub-1_task-film_{MNI}_desc-preproc_bold.nii",
        f"sub-1/func/sub-7_task-film_{MNI}_desc-preproc_bold.nii.gz",
        f"sub-1/anat/sub-1_task-film_{MNI}_desc-preproc_bold.nii.gz",
        f"sub-1_task-film_{MNI}_desc-preproc_bold.nii.gz",
    ],
)
def test_a_file_that_is_not_needed_stops_nothing(folder, check, name):
    runs = sorted(folder.rglob("*.gz"))
    for content in ("", *["onset\tduration\n", "broken\n1\t2\t3"] * ("bold.json" not in name)):
        write(folder, name, content)
        assert check(folder)[0] == 0
        assert [run.path for run in load(folder).runs] == runs


def test_a_tables_absent_files_stop_only_what_needs_them(folder, check):
    table = images.study_table(folder, sorted(folder.rglob("*.gz")), confounds=["gone.tsv"] * 3)
    assert check(table)[0] == 0
    code, said = check(table, "--denoise", "motion")
    assert code == 2
    assert "gone.tsv: does not exist" in said


def test_a_few_volumes_at_the_end_are_trimmed_where_lengths_must_agree(folder, check):
    bold(folder, 4, n_volumes=22)
    bold(folder, 5, n_volumes=19)
    study = load(folder)
    assert {(run.start, run.n_volumes) for run in study.runs} == {(0, 19)}
    assert "sub-4 (3)" in study.notices[0]
    assert "5 runs of 19 volumes" in check(folder)[1]
    any_length = checked_study(folder, AnalysisSettings(), lambda *_: ())
    assert [run.n_volumes for run in any_length.runs] == [20, 20, 20, 22, 19]
    bold(folder, 6, n_volumes=9)
    code, said = check(folder)
    assert (code, said.count("gives"), "--write-table" in said) == (2, 1, True)


def test_runs_sessions_and_the_groups_column_can_be_chosen(tmp_path):
    for subject, runs in ((1, ("_run-01", "_run-02")), (2, ("",))):
        for session in ("01", "post"):
            for run in runs:
                bold(tmp_path, subject, f"ses-{session}_task-film{run}_{MNI}")
    write(tmp_path, "participants.tsv", "participant_id\tgroup\tDx\nsub-1\ta\tASD\nsub-2\ta\tTD\n")
    study = load(tmp_path, sessions=["1"], runs=[1], group_column="dx")
    assert [(run.run, run.group) for run in study.runs] == [
        ("ses-01_run-01", "ASD"),
        ("ses-01", "TD"),
    ]
    assert load(study).groups == load(load(tmp_path), group_column="dx").groups == ("ASD", "TD")
    with pytest.raises(InputError, match="no session 'pre'; it has post, 1"):
        load(tmp_path, sessions=["pre"])
    with pytest.raises(InputError, match="no column 'sex'"):
        load(tmp_path, group_column="sex")


def test_the_written_table_is_the_same_study_even_with_problems(folder, check):
    bold(folder, 4, n_volumes=9)
    write(folder, "task-film_events.tsv", "onset\tduration\n1\t2\n")
    write(folder, "participants.tsv", "participant_id\tgroup\nsub-1\ta\nsub-2\tb\n")
    table = folder.parent / "runs.tsv"
    code, said = check(folder, "--for", "isc", "--write-table", table)
    assert (code, f"Still to mend: {table}, line 5" in said) == (0, True)
    assert "--write-table" not in said
    assert load(table).runs == load(folder).runs
    assert load(table).notices == ()
    table.write_text(edited := "".join(table.read_text().splitlines(keepends=True)[:-1]))
    assert check(table, "--for", "isc")[0] == 0
    assert check(folder, "--write-table", table)[0] == 2
    assert table.read_text() == edited


@pytest.mark.parametrize("name", ["space-MNIPediatricAsym_cohort-{}", "space-MNIPediatricAsym+{}"])
def test_a_cohort_is_chosen_as_it_was_typed_for_fmriprep(tmp_path, name):
    paths = [bold(tmp_path, 1, f"task-film_{name.format(cohort)}_res-2") for cohort in (1, 2)]
    for typed in (
        "MNIPediatricAsym:cohort-2:res-2",
        "MNIPediatricAsym:res-02:cohort-2",
        "cohort-2",
    ):
        assert [run.path for run in load(tmp_path, space=typed).runs] == paths[1:]


def test_the_names_of_older_fmripreps(tmp_path):
    stem = "sub-1/func/sub-1_task-film"
    path = bold(tmp_path, 1, "task-film_bold", end=f"{MNI}_preproc.nii.gz")
    mask = write(tmp_path, f"{stem}_bold_{MNI}_brainmask.nii.gz", np.ones((3, 3, 3), np.uint8))
    confounds = write(tmp_path, f"{stem}_bold_confounds.tsv", "CSF\n1\n")
    (run,) = load(tmp_path).runs
    assert (run.path, run.mask, run.confounds) == (path, mask, confounds)
    for name in ("bold_space-fsaverage3.{}", "space-fsaverage4_hemi-{}"):
        images.gifti_pair(tmp_path, images.noise(5, 20), f"{stem}_{name}.func.gii")
    for space in ("fsaverage3", "fsaverage4"):
        assert [run.info.n_features for run in load(tmp_path, space=space).runs] == [20]


@pytest.mark.parametrize("atlas", ["seg-Glasser_stat-mean", "atlas-Glasser"])
def test_xcp_ds_parcel_series_get_their_censored_volumes_back(tmp_path, atlas):
    ramp = pd.DataFrame({"a": np.arange(20.0) ** 2, "b": np.nan, "c": images.noise(20)})
    censored = np.isin(range(20), [0, 7, 8])
    stem = "sub-1/func/sub-1_task-film"
    for run, repeats in (("_run-1", 1), ("_run-2", 1), ("", 2)):
        kept = pd.concat([ramp[~censored]] * repeats).to_csv(sep="\t", index=False, na_rep="n/a")
        write(tmp_path, f"{stem}{run}_space-fsLR_{atlas}_timeseries.tsv", kept)
        marks = "".join(f"{mark:d}\n" for mark in censored) * repeats
        write(tmp_path, f"{stem}{run}_outliers.tsv", f"framewise_displacement\n{marks}")
        write(tmp_path, f"{stem}{run}_{MNI}_desc-denoised_bold.json", {"RepetitionTime": 0.8})
        bold(tmp_path, 1, f"task-film{run}_{MNI}", 17 * repeats, "desc-denoised_bold.nii.gz")
    study = load(tmp_path, space=atlas.partition("_")[0])
    assert [(run.run, run.tr, run.confounds) for run in study.runs] == [
        (n, 0.8, None) for n in "12"
    ]
    expected = ramp[~censored].reindex(range(20)).interpolate(limit_direction="both")
    path = study.runs[0].path
    assert_allclose(read_series(path, find_space([path])), expected, rtol=1e-5)
    with pytest.raises(InputError, match="lacks the 3 volumes"):
        load(tmp_path, space="desc-denoised")


def test_a_folders_recordings_are_its_ratings(folder):
    about = {"SamplingFrequency": 0.5, "StartTime": 0}
    ramp = np.arange(20.0)

    def recording(name, values):
        np.savetxt(write(folder, f"{name}_stim.tsv.gz", ""), values)

    write(folder, "task-film_bold.json", {"RepetitionTime": 2})
    write(folder, "recording-felt_stim.json", about | {"Columns": ["joy"]})
    write(folder, "recording-video_stim.json", about | {"Columns": ["luminance"]})
    for rater in (1, 8):
        recording(f"sub-{rater}/beh/sub-{rater}_task-film_recording-felt", rater * ramp)
    found = [run_ratings(run, "joy") for run in load(folder).runs]
    assert_allclose(found, np.outer([1, 4.5, 4.5], ramp), atol=1e-9)
    recording("task-film_recording-felt", 2 * ramp)
    recording("task-film_recording-video", 3 * ramp)
    found = [run_ratings(load(folder).runs[1], column) for column in ("joy", "luminance")]
    assert_allclose(found, np.outer([2, 3], ramp), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("sub-1/func/sub-1_task-film_desc-coreg_boldref.nii.gz", "--level full"),
        ("sub-1/func/sub-1_task-film_bold_blur.nii.gz", "bold_blur.nii.gz are the runs, list them"),
        ("sub-1/film.feat/filtered_func_data.nii.gz", "filtered_func_data.nii.gz are the runs"),
    ],
)
def test_a_folder_without_runs_gets_advice_that_can_be_followed(tmp_path, name, advice):
    write(tmp_path, name, "x")
    with pytest.raises(InputError, match=advice):
        load(tmp_path)
    with pytest.raises(InputError, match=f"holds the sub-. folders, {tmp_path}$"):
        load(tmp_path / "sub-1")


def test_ratings_come_from_the_runs_own_session_if_it_has_any(tmp_path):
    ramp = np.arange(20.0)
    write(tmp_path, "task-film_bold.json", {"RepetitionTime": 2})
    write(tmp_path, "task-film_stim.json", {"SamplingFrequency": 0.5, "Columns": ["joy"]})
    paths = [bold(tmp_path, 1, f"ses-{session}_task-film_{MNI}") for session in (1, 2, 3)]
    for session in (1, 2):
        name = f"sub-1/ses-{session}/beh/sub-1_ses-{session}_task-film_stim.tsv.gz"
        np.savetxt(write(tmp_path, name, ""), session * ramp)
    table = images.study_table(tmp_path, paths, tr=[2] * 3, ratings=[str(tmp_path)] * 3)
    for source in (tmp_path, table):
        found = [run_ratings(run, "joy") for run in load(source).runs]
        assert_allclose(found, np.outer([1, 2, 1.5], ramp), atol=1e-9)


def test_one_name_in_two_session_folders_is_a_duplicate(tmp_path):
    for session in (1, 2):
        write(tmp_path, f"sub-1/ses-{session}/func/sub-1_task-film_{MNI}_bold.nii.gz", series())
    with pytest.raises(InputError, match="names the same run"):
        load(tmp_path)


def test_subjects_without_the_chosen_run_are_named(folder):
    bold(folder, 4, f"task-film_run-2_{MNI}")
    study = load(folder, runs=[1])
    assert len(study.runs) == 3
    assert "Subjects without run 1 were left out: sub-4 (film)." in study.notices


def test_a_row_for_each_hemisphere_is_refused(tmp_path):
    images.gifti_pair(tmp_path, images.noise(5, 20))
    rows = [f"1\tfilm\t{side}\tsub-1_hemi-{side}_bold.func.gii\n" for side in "LR"]
    table = write(tmp_path, "runs.tsv", "subject\tcondition\trun\tpath\n" + "".join(rows))
    with pytest.raises(InputError, match="one row stands for both hemispheres"):
        load(table)


def test_a_copied_folder_of_volumes_gets_a_warning(tmp_path):
    for name, seeds in {"a": (0, 1, 2, 3), "b": (0, 1, 2, 3), "c": (0, 4, 5, 6)}.items():
        for volume, seed in enumerate(seeds):
            write(tmp_path, f"{name}/f{volume}.nii", series(1, seed=seed)[..., 0])
    study = load(images.study_table(tmp_path, [tmp_path / name / "f0.nii" for name in "abc"]))
    (warning,) = copied_runs(study.runs)
    assert warning.endswith(f": {tmp_path / 'b/f0.nii'} is a copy of {tmp_path / 'a/f0.nii'}.")


def test_the_printed_command_takes_the_written_tables_groups(folder, check):
    rows = "".join(f"sub-{subject}\ta\tTD\n" for subject in (1, 2, 3))
    write(folder, "participants.tsv", f"participant_id\tgroup\tdx\n{rows}")
    _, said = check(folder, "--group-column", "dx", "--write-table", folder.parent / "runs.tsv")
    command = said.partition("then run: natflow check ")[2].splitlines()[0]
    code, said = check(*shlex.split(command))
    assert (code, "groups: TD (3)" in said) == (0, True)
