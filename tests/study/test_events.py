import pytest

from natflow import InputError
from natflow.study._events import has_no_events, read_events
from tests.bids_folders import write


@pytest.mark.parametrize("cell", ["s07", "s07/*.txt", "s07/sub-07_run1_*.txt"])
def test_fsls_files_are_one_trial_type_each(tmp_path, cell):
    write(tmp_path, "s07/sub-07_run1_sad_face.txt", "20.5  4  1\n2 4 1\n")
    write(tmp_path, "s07/sub-07_run1_house.txt", "10\t3.5\t1\r\n")
    write(tmp_path, "s07/sub-07_run1_missed.txt", "0 0 0\n")
    write(tmp_path, "s07/sub-07_run1_none.txt", "")
    events = read_events(tmp_path / cell)
    assert (events.onsets.tolist(), events.durations.tolist()) == ([2, 10, 20.5], [4, 3.5, 4])
    assert events.labels() == ["sad_face", "house", "sad_face"]
    assert events.table.where(0).endswith("sad_face.txt, line 2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 1\n3 4\n", "line 2: is not an onset"),
        ("4 30 62\n8 20 70\n", "AFNI"),
        ("5 -1 1", "neg"),
        ("#DIV/0! 2 1\n9 2 1", "line 1: is not an onset"),
    ],
)
def test_other_rows_of_numbers_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_events(write(tmp_path, "faces.txt", text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", True),
        ("onset\tduration\nn/a\tn/a\n", True),
        ("onset\tduration\n0:12\t0:04\n", False),
        ("0:12\t0:04\n", False),
    ],
)
def test_only_a_table_without_values_has_no_events(tmp_path, text, expected):
    assert has_no_events(write(tmp_path, "events.tsv", text)) is expected
