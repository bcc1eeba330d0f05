import numpy as np
import pytest

from natflow import InputError, load_study
from natflow.settings import AnalysisSettings, IscSettings
from natflow.study._loading import checked_study
from natflow.study._participants import read_participants
from natflow.workflows.isc._builder import check_isc


@pytest.fixture
def write(tmp_path):
    (tmp_path / "data").mkdir()
    rng = np.random.default_rng(0)
    for name in "abcdefgh":
        np.save(tmp_path / "data" / f"{name}.npy", rng.normal(size=(30, 6)))

    def table(*lines, name="runs.csv"):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return table


def test_spellings_of_subjects_and_paths_agree(write, tmp_path):
    study = load_study(
        write(
            "Participant ID,Task,Path,Run",
            "sub-01,film,data/a.npy,run-02",
            "1,film,data\\b.npy,1.0",
            f"01,rest,C:\\Users\\lab\\{tmp_path.name}\\Data\\C.npy,",
        )
    )
    assert study.subjects == ("sub-01",)
    assert [(run.run, run.path.name) for run in study.runs] == [
        ("1", "b.npy"),
        ("2", "a.npy"),
        (None, "c.npy"),
    ]


def test_every_problem_is_reported_at_once_by_line(write, tmp_path):
    data = tmp_path / "data"
    np.save(data / "short.npy", np.ones((25, 6)))
    np.save(data / "turned.npy", np.ones((6, 30)))
    np.save(data / "wide.npy", np.ones((30, 7)))
    (data / "cut.npy").write_bytes((data / "a.npy").read_bytes()[:400])
    rows = {
        "1,film,data/a.npy,2": None,
        "2,film,data/b.npy,2": None,
        "3,film,data/gone.npy,2": "does not exist",
        "4,film,data/cut.npy,2": "truncated",
        "5,film,data/short.npy,2": "25 volumes",
        "6,film,data/turned.npy,2": "transposed",
        "7,film,data/wide.npy,2": "7",
        "8,film,data/c.npy,1.5": "TR of 1.5",
        "sub-01,film,data/d.npy,2": "duplicate of line 2",
        "9,film,data/b.npy,2": "same volumes",
        "10,film,data/e.npy,2000": "milliseconds",
        ",film,data/f.npy,2": "no subject",
        "1,Film,data/g.npy,2": "misspelling",
    }
    with pytest.raises(InputError) as raised:
        checked_study(write("subject,condition,path,tr", *rows), IscSettings(), check_isc)
    for line, cause in enumerate(rows.values(), 2):
        own = [
            p.partition(": ")[2] for p in raised.value.problems if f"runs.csv, line {line}:" in p
        ]
        assert any(cause in problem for problem in own) if cause else not own, (line, own)
    assert "too few subjects in condition 'Film'" in str(raised.value)


def test_a_fault_outside_the_selection_does_not_matter(write):
    table = write(
        "subject,condition,path", "1,film,data/a.npy", "2,film,gone.npy", "1,rest,gone.npy"
    )
    settings = AnalysisSettings(conditions=["film"], participant_label=["sub-001"])
    assert [run.path.name for run in load_study(table, settings).runs] == ["a.npy"]
    with pytest.raises(InputError, match="no condition 'flim'; it has film, rest"):
        load_study(table, AnalysisSettings(conditions=["flim"]))


@pytest.mark.parametrize(
    ("bounds", "cause"), [("0,31", "has 30 volumes"), ("9,4", "keeps 0"), ("1.5,", "index")]
)
def test_start_and_stop_must_fit_the_file(write, bounds, cause):
    with pytest.raises(InputError, match=cause):
        load_study(write("subject,condition,path,start,stop", f"1,film,data/a.npy,{bounds}"))


def test_the_tr_comes_from_table_then_option_then_sidecar(write, tmp_path):
    (tmp_path / "data" / "b.json").write_text('{"RepetitionTime": 0.8}')
    table = write(
        "subject,condition,path,tr", "1,x,data/a.npy,2", "1,y,data/b.npy,", "1,z,data/c.npy,"
    )
    assert [run.tr for run in load_study(table).runs] == [2, 0.8, None]
    study = load_study(table, AnalysisSettings(tr=1.5))
    assert [run.tr for run in study.runs] == [2, 1.5, 1.5]
    assert len(study.notices) == 2


def test_participants_give_groups_and_scores(write):
    people = write("ID;Group;Age", "2;old;71,5", "1;young;", name="people.csv")
    table = write(
        "subject,condition,path",
        "sub-01,x,data/a.npy",
        "sub-02,x,data/b.npy",
        "sub-03,x,data/c.npy",
    )
    study = load_study(table, AnalysisSettings(participants=people))
    assert [run.group for run in study.runs] == ["young", "old", None]
    assert "sub-03" in study.notices[0]
    participants = read_participants(people)
    scores = participants.scores(study.subjects, participants.score_columns)
    np.testing.assert_array_equal(scores, [[np.nan], [71.5], [np.nan]])


def test_a_misspelt_column_is_pointed_out(write):
    study = load_study(write("subject,condition,path,confound", "1,x,data/a.npy,c.tsv"))
    assert "did you mean 'confounds'" in study.notices[0]
