import nibabel as nib
import pytest

from natflow._errors import InputError
from natflow.settings import PreprocessSettings
from natflow.workflows.preprocess._bids_raw import read_raw_study
from tests.bids_folders import raw_study, series, write

BOLD = "sub-01/func/sub-01_task-film_bold.nii"
TIMES = [0.25 * index for index in range(8)]


def read(folder, **settings):
    return read_raw_study(folder, PreprocessSettings(**settings))


def with_echoes(folder, times):
    (raw_study(folder) / BOLD).unlink()
    for echo, time in enumerate(times, 1):
        stem = f"sub-01/func/sub-01_task-film_echo-{echo}"
        write(folder, f"{stem}_part-mag_bold.nii", series())
        write(folder, f"{stem}_part-phase_bold.nii", series())
        write(folder, f"{stem}_bold.json", {"EchoTime": time})
    return folder


def test_echoes_make_one_scan(tmp_path):
    (scan,) = read(with_echoes(tmp_path, [0.01, 0.02, 0.03])).scans
    assert scan.stem == "sub-01/func/sub-01_task-film"
    assert scan.echo_times == (0.01, 0.02, 0.03)
    assert [path.name.split("_")[2:4] for path in scan.echoes] == [
        [f"echo-{echo}", "part-mag"] for echo in (1, 2, 3)
    ]


def test_steps_without_metadata_are_skipped_with_a_notice(tmp_path):
    (with_echoes(tmp_path, [0.01, None]) / "task-film_bold.json").unlink()
    study = read(tmp_path)
    (scan,) = study.scans
    assert (len(scan.echoes), scan.tr, scan.slice_times, study.problems) == (1, None, (), [])
    for word, notice in zip(("EchoTime", "--tr", "SliceTiming"), study.notices, strict=True):
        assert word in notice and scan.name in notice


def test_slice_times_follow_the_encoding_direction(tmp_path):
    times = [0.1 * index for index in range(12)]
    (scan,) = read(raw_study(tmp_path, SliceTiming=times, SliceEncodingDirection="j-")).scans
    assert (scan.slice_axis, scan.slice_times) == (1, tuple(times[::-1]))


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"SliceTiming": TIMES[:5]}, "8 slices but 5 values"),
        ({"SliceTiming": [1000 * time for time in TIMES]}, "seconds within the TR"),
        ({"SliceTiming": "ascending"}, "not a list of numbers"),
        ({"SliceTiming": [float("nan")] * 8}, "not a list of numbers"),
        ({"SliceTiming": TIMES, "SliceEncodingDirection": "z"}, "SliceEncodingDirection"),
    ],
)
def test_bad_slice_timing_is_refused_unless_it_is_off(tmp_path, sidecar, message):
    (problem,) = read(raw_study(tmp_path, **sidecar)).problems
    assert message in problem and BOLD in problem
    assert read(tmp_path, slice_timing=False).problems == []


def test_all_problems_come_at_once(tmp_path):
    raw_study(tmp_path, ("01", "02", "03", "04", "05"))
    (tmp_path / "sub-01/anat/sub-01_T1w.nii").unlink()
    nib.Nifti1Image(series(), None).to_filename(tmp_path / BOLD.replace("01", "02"))
    write(tmp_path, BOLD.replace("01", "03"), series(5))
    write(tmp_path, BOLD.replace("01", "04"), series(shape=(10, 12, 1)))
    write(tmp_path, BOLD.replace("01", "05") + ".gz", series())
    problems = sorted(read(tmp_path, drop_volumes=4).problems)
    causes = ("no T1w", "left and right", "--drop-volumes 4", "at least 8 voxels", "same run")
    for problem, cause in zip(problems, causes, strict=True):
        assert cause in problem


def test_derivatives_are_not_preprocessed_again(tmp_path):
    write(tmp_path, "sub-01/func/sub-01_task-film_space-MNI_desc-preproc_bold.nii", series())
    with pytest.raises(InputError, match="give it to an analysis"):
        read(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "participants.tsv",
        "task-film_ratings.tsv",
        "sub-01/func/sub-01_bold.nii",
        "sub-01/anat/sub-01_task-film_bold.nii",
        "sub-01/sub-01_T1w.nii",
    ],
)
def test_stray_and_empty_files_are_skipped_with_a_notice(tmp_path, name):
    usual = read(raw_study(tmp_path))
    write(tmp_path, name, "")
    study = read(tmp_path)
    assert (study.problems, study.participants) == ([], None)
    assert (study.scans, study.t1w) == (usual.scans, usual.t1w)
    assert len(study.notices) == len(usual.notices) + 1


def test_dropping_volumes_says_how_to_move_recorded_ratings(tmp_path):
    write(raw_study(tmp_path), "sub-01/func/sub-01_task-film_stim.tsv", "1\n2\n")
    assert "lower StartTime by 4 times the TR" in read(tmp_path, drop_volumes=4).notices[-1]
