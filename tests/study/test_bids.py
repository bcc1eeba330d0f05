import numpy as np
import pytest

from natflow._errors import InputError
from natflow.settings._base import AnalysisSettings
from natflow.study._bids import is_raw_bids
from natflow.study._bids_index import NIFTI, BidsIndex
from natflow.study._loading import load_study
from tests import images
from tests.bids_folders import SHAPE, raw_study, series, write

MNI = "space-MNI152NLin2009cAsym_res-2"
EVENTS = "onset\tduration\n1\t2\n"


def derivatives(folder, stems=("sub-01/func/sub-01_task-film", "sub-02/func/sub-02_task-film")):
    write(folder, "dataset_description.json", {"DatasetType": "derivative"})
    for stem in stems:
        write(folder, f"{stem}_{MNI}_desc-preproc_bold.nii.gz", series())
        write(folder, f"{stem}_{MNI}_desc-preproc_bold.json", {"RepetitionTime": 1.5})
        write(folder, f"{stem}_{MNI}_desc-brain_mask.nii.gz", np.ones(SHAPE, np.uint8))
        write(folder, f"{stem}_desc-brain_mask.nii.gz", np.ones((3, 3, 3), np.uint8))
        write(folder, f"{stem}_desc-confounds_timeseries.tsv", "csf\n" + "1\n2\n" * 10)
    return folder


def load(folder, **settings):
    return load_study(folder, AnalysisSettings(**settings))


def test_each_run_gets_its_own_files(tmp_path):
    stems = [
        f"sub-01/ses-{session}/func/sub-01_ses-{session}_task-{task}_run-{run}"
        for task in ("film", "rest")
        for session in "ab"
        for run in (2, 10)
    ]
    study = load(derivatives(tmp_path, stems))
    assert study.conditions == ("film", "rest")
    assert len({run.label for run in study.runs}) == 8
    for run, stem in zip(study.runs, stems, strict=True):
        assert run.path == tmp_path / f"{stem}_{MNI}_desc-preproc_bold.nii.gz"
        assert run.mask == tmp_path / f"{stem}_{MNI}_desc-brain_mask.nii.gz"
        assert run.confounds == tmp_path / f"{stem}_desc-confounds_timeseries.tsv"
        assert run.tr == 1.5


def test_subjects_are_selected_in_any_spelling(tmp_path):
    derivatives(tmp_path)
    assert load(tmp_path, participant_label=["2"]).subjects == ("sub-02",)
    with pytest.raises(InputError, match=r"no subject '7'.*sub-01, sub-02"):
        load(tmp_path, participant_label=["7"])


def test_only_subjects_folders_are_read(tmp_path):
    derivatives(tmp_path)
    for hidden in ("work", "previous", "sub-01/figures", "derivatives/other"):
        derivatives(tmp_path / hidden, ["sub-09/func/sub-09_task-old"])
    assert [run.subject for run in load(tmp_path).runs] == ["sub-01", "sub-02"]


def test_the_folders_own_path_gives_no_entities(tmp_path):
    study = load(derivatives(tmp_path / "sub-77" / "task-other" / "run-3"))
    assert [run.label for run in study.runs] == ["01_film", "02_film"]


def test_inheritance_agrees_with_the_pybids_layout(tmp_path):
    from bids import BIDSLayout

    raw_study(tmp_path, ("01", "02"), EchoTime=0.03, FlipAngle=90)
    write(tmp_path, "task-rest_bold.json", {"FlipAngle": 10})
    write(tmp_path, "sub-01/sub-01_task-film_bold.json", {"EchoTime": 0.04, "FlipAngle": 80})
    write(tmp_path, "sub-01/func/sub-01_task-film_bold.json", {"FlipAngle": 70})
    index, layout = BidsIndex(tmp_path), BIDSLayout(tmp_path)
    files = index.files("bold", NIFTI)
    found = [index.metadata(file) for file in files]
    assert found == [dict(layout.get_metadata(str(file.path))) for file in files]
    assert [metadata["FlipAngle"] for metadata in found] == [70, 90]


@pytest.mark.parametrize("place", ["raw/derivatives/fmriprep", "linked"])
def test_events_ratings_and_groups_come_from_the_raw_data(tmp_path, place):
    raw = raw_study(tmp_path / "raw", ("01", "02"))
    shared = write(raw, "task-film_events.tsv", EVENTS)
    own = write(raw, "sub-02/func/sub-02_task-film_events.tsv", EVENTS)
    ratings = write(raw, "task-film_ratings.tsv", "fun\n1\n")
    write(raw, "participants.tsv", "participant_id\tgroup\nsub-01\ta\nsub-02\tb\n")
    folder = derivatives(tmp_path / place)
    if place == "linked":
        write(folder, "dataset_description.json", {"DatasetLinks": {"raw": str(raw)}})
    found = [(run.events, run.ratings, run.group) for run in load(folder).runs]
    assert found == [(shared, ratings, "a"), (own, ratings, "b")]


def test_several_spaces_need_a_choice(tmp_path):
    derivatives(tmp_path)
    axis = images.grayordinates()
    for subject in ("sub-01", "sub-02"):
        func, stem = tmp_path / subject / "func", f"{subject}_task-film"
        images.gifti_pair(
            func, images.noise(20, 1284), f"{stem}_hemi-{{}}_space-fsaverage3_bold.func.gii"
        )
        cifti = func / f"{stem}_space-fsLR_den-91k_bold.dtseries.nii"
        images.cifti(cifti, images.noise(20, len(axis)), axis)
    choices = "MNI152NLin2009cAsym:res-2, fsLR:den-91k, fsaverage3"
    with pytest.raises(InputError, match=f"--space: {choices}"):
        load(tmp_path)
    with pytest.raises(InputError, match=f"no runs in the space 'T1w'.*{choices}"):
        load(tmp_path, space="T1w")
    for space, form in (
        ("MNI152NLin2009cAsym", "nifti"),
        ("fsaverage3", "gifti"),
        ("fslr", "cifti"),
    ):
        runs = load(tmp_path, space=space, denoise=["csf"]).runs
        assert [run.info.format for run in runs] == [form, form]


def test_a_run_absent_from_the_space_is_named(tmp_path):
    write(derivatives(tmp_path), "sub-03/func/sub-03_task-film_space-T1w_bold.nii", series())
    (notice,) = load(tmp_path, space="MNI152NLin2009cAsym:res-2").notices
    assert notice.startswith("sub-03 film has no file")


def test_raw_data_is_sent_to_preprocessing(tmp_path):
    ready = derivatives(raw_study(tmp_path) / "derivatives" / "fmriprep")
    assert is_raw_bids(tmp_path) and not is_raw_bids(ready)
    with pytest.raises(InputError, match=f"natflow preprocess .* or analyse {ready}"):
        load(tmp_path)
    with pytest.raises(InputError, match=f"did you mean {ready}"):
        load(ready.parent)


@pytest.mark.parametrize("ending", ["bold.nii.gz", "bold.json"])
def test_annex_links_without_content_say_how_to_fetch_it(tmp_path, ending):
    link = next(derivatives(tmp_path).glob(f"sub-02/func/*{ending}"))
    link.unlink()
    link.symlink_to("../../.git/annex/objects/ab/cd/MD5E-s1--0")
    with pytest.raises(InputError, match=f"{link.name}.*datalad get"):
        load(tmp_path)


def test_every_bad_sidecar_is_reported(tmp_path):
    first, second = sorted(derivatives(tmp_path).glob("sub-*/func/*bold.json"))
    first.write_text("{'RepetitionTime': 2}")
    second.write_text('\ufeff{"RepetitionTime": "2 s"}')
    with pytest.raises(InputError, match=r"(?s)not valid JSON.*RepetitionTime is '2 s'"):
        load(tmp_path)


def test_smoothing_twice_is_pointed_out(tmp_path):
    write(derivatives(tmp_path), "task-film_bold.json", {"SmoothingFWHM": 6})
    assert load(tmp_path).notices == ()
    assert "already smoothed by 6 mm" in load(tmp_path, smooth=4).notices[0]


def test_raw_events_do_not_apply_once_volumes_were_dropped(tmp_path):
    write(raw_study(tmp_path), "task-film_events.tsv", EVENTS)
    folder = derivatives(tmp_path / "derivatives" / "natflow")
    write(folder, "sub-01/sub-01_task-film_bold.json", {"DroppedVolumes": 4})
    assert [run.events is None for run in load(folder).runs] == [True, False]
