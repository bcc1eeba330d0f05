from pathlib import Path

import pytest

from natflow import InputError
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.pls._contrasts import factor_levels, read_contrasts


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "contrasts.csv").write_text(text, encoding=encoding)
    return read_contrasts(path, ("film a", "rest"), **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("condition\tmean\tgap\nfilm a\t1\t0.5\nrest\t1\t-0.5\n", "utf-8"),
        ("Condition;mean;gap\r\nREST;1;-0,5\r\nFilm_A;1;0,5\r\n", "utf-16"),
        (",mean,gap\nfilm a,1,0.5\nrest,1,-0.5\n", "utf-8-sig"),
        ('"","condition","mean","gap"\n"1","film a",1,0.5\n"2","rest",1,-0.5\n', "utf-8"),
        ("My contrasts\n\nmean,gap,condition\n1,.5,film a\n1,-.5,rest\n", "utf-8"),
    ],
    ids=["plain", "spreadsheet", "pandas", "R", "titled"],
)
def test_rows_are_matched_by_name(tmp_path, text, encoding):
    contrasts = read(tmp_path, text, encoding)
    assert contrasts.names == ("mean", "gap")
    assert contrasts.matrix.tolist() == [[1, 0.5], [1, -0.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("condition,c\nfilm a,1\n", "does not fit the conditions: it has no row for 'rest'"),
        ("condition,c\nfilm a,1\nrest,1\nx,1\n", "line 4: .* the study has no 'x'"),
        ("condition,c\nfilm a,1\nrest,1\nrest,2\n", "line 4: is a second row"),
        ("condition,c,d\nfilm a,1,1\nrest,,1\n", "line 3: has no weight for the contrast 'c'"),
        ("condition,c\nfilm a,one\nrest,1\n", "line 2, column c"),
        ("condition,c\nfilm a,0\nrest,0\n", "'c' is zero for every"),
        ("condition,c,c\nfilm a,1,0\nrest,0,1\n", "twice"),
        ("condition,c,,d\nfilm a,1,2,1\nrest,0,1,1\n", "has no name"),
        ("condition,c\nfilm a,1\n,1\n", "line 3: names no condition"),
        ("1,0\n0,1\n", "needs a 'condition' column"),
        ("condition\nfilm a\nrest\n", "a named column of weights"),
    ],
)
def test_a_table_that_does_not_fit_says_why(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_rows_of_conditions_that_are_not_analysed_may_stay(tmp_path):
    text = "condition,c\nx,7\nfilm a,1\nrest,2\n"
    assert read(tmp_path, text, others_allowed=True).matrix.tolist() == [[1], [2]]


def test_a_column_of_remarks_is_no_contrast(tmp_path):
    contrasts = read(tmp_path, "condition,c,note\nfilm a,1,checked\nrest,2,\n")
    assert (contrasts.names, contrasts.ignored) == (("c",), ("note",))


def study(tmp_path, text, *conditions):
    (path := tmp_path / "runs.csv").write_text(text)
    runs = [Run(subject="1", condition=name, path=Path()) for name in conditions]
    return Study(source=path, runs=tuple(runs))


def test_levels_come_from_columns_or_else_from_names(tmp_path):
    listed = study(tmp_path, "condition,Film,viewing\nx,a,1\ny,a,2\nz,b,\n", "y", "x")
    assert factor_levels(listed, ["film", "viewing"]) == [["a", "a"], ["2", "1"]]
    named = study(tmp_path, "condition,path\na_1,p\nb-2,q\n", "a_1", "b-2")
    assert factor_levels(named, ["film", "viewing"]) == [["a", "b"], ["1", "2"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("condition,film\nx_1,a\n", "no column for the factor 'viewing'"),
        ("condition,film,viewing\nx_1,a,1\nx_1,a,2\n", "line 3: .* has viewing '1' and '2'"),
        ("condition,film,viewing\nx_1,,1\n", "line 2: has no level of the factor 'film'"),
    ],
)
def test_unusable_factors_say_why(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        factor_levels(study(tmp_path, text, "x_1"), ["film", "viewing"])
