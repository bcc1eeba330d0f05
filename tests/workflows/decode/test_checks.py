import nibabel as nib
import numpy as np
import pytest

from natflow import InputError
from natflow.settings import DecodeSettings
from natflow.workflows import init_decode_wf
from natflow.workflows.decode import _checks as _decode_checks
from tests.decoding_studies import parcel_study

HEADER = "onset duration trial_type"
FINE = [HEADER, "10 20 a", "40 20 b", "70 20 a", "100 20 b"]
WITH_SOUND = [f"{HEADER} stim_file", "10 20 a a.wav", "40 20 b b.wav"]


@pytest.mark.parametrize(
    ("events", "study", "settings", "message"),
    [
        ([HEADER, "10 20 a", "40 20 a"], {}, {}, "a single class, 'a'"),
        (None, {}, {}, "a single class, 'task'"),
        (FINE, {}, {"classes": ("a", "c")}, "no class 'c'; it has a, b"),
        (FINE, {"subjects": 1}, {}, "only one run has class 'a'"),
        (FINE, {"tr": None}, {}, "has no TR"),
        (FINE, {}, {"class_column": "kind"}, "no column 'kind'"),
        ([HEADER, "10000 20 a", "40000 20 b"], {}, {}, "past the end of the run, which lasts 200"),
        ([*FINE, "10 20 b"], {}, {}, "2 events of the same length at 10 s"),
        ([*FINE, "130 6 a"], {}, {}, "lasts 3 volumes, and the CNN needs 8"),
        (FINE, {}, {"excerpt_seconds": 30}, "no excerpt of 'a', 'b' is left .shorter than"),
        (FINE, {}, {"excerpt_seconds": 1}, "under two volumes"),
        (FINE, {}, {"regions": ("7",)}, "no region '7'; there are 6"),
        ([HEADER, *(f"{5 * i} 4 c{i}" for i in range(21))], {}, {}, "21 classes"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, events, study, settings, message):
    table = parcel_study(tmp_path, events, **study)
    with pytest.raises(InputError, match=message):
        init_decode_wf(table, tmp_path / "out", DecodeSettings(**settings))
    assert not (tmp_path / "out").exists()


def test_unreadable_and_missing_sounds_are_both_named(tmp_path):
    pytest.importorskip("librosa")
    table = parcel_study(tmp_path, WITH_SOUND)
    (tmp_path / "a.wav").write_text("no sound")
    with pytest.raises(InputError, match=r"(?s)a\.wav: cannot be read.*b\.wav: .*does not exist"):
        init_decode_wf(table, tmp_path / "out", DecodeSettings(cnn=False))
    init_decode_wf(table, tmp_path / "out", DecodeSettings(cnn=False, audio=False))


def test_a_missing_extra_is_named_at_the_start_unless_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(_decode_checks, "find_spec", lambda name: None)
    table = parcel_study(tmp_path, WITH_SOUND)
    with pytest.raises(InputError, match=r"natflow\[audio\].*--no-audio"):
        init_decode_wf(table, tmp_path / "out")
    workflow = init_decode_wf(table, tmp_path / "out", DecodeSettings(cnn=False, audio=False))
    assert "svm" in workflow.list_node_names()
    assert not [name for name in workflow.list_node_names() if "cnn" in name or "acoustic" in name]


def test_an_atlas_that_misses_the_runs_is_refused(tmp_path, shared_data):
    affine = np.eye(4)
    affine[:3, 3] = 900
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), np.int16), affine), atlas := tmp_path / "far.nii")
    settings = DecodeSettings(classes=("face", "house"), cnn=False, atlas=atlas)
    with pytest.raises(InputError, match=r"far\.nii"):
        init_decode_wf(shared_data / "haxby" / "runs.tsv", tmp_path / "out", settings)


def test_one_named_class_is_refused():
    with pytest.raises(InputError, match="single class 'face'"):
        DecodeSettings(classes=("face",))
