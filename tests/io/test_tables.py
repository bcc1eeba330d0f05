import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natflow import InputError
from natflow.io._cells import MAX_TABLE_BYTES
from natflow.io._numbers import parse_number
from natflow.io._tables import read_result_table, read_table, write_table

CLEAN = "name\tscore\nZoë\t1.5\nAl Bo\tn/a\nCy\t-20\n"
SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "commas": CLEAN.replace("\t", ",").encode(),
    "decimal comma": CLEAN.replace("\t", ";").replace(".", ",").encode(),
    "quoted decimal comma": CLEAN.replace("\t", ",").replace("1.5", '"1,5"').encode(),
    "header case": CLEAN.replace("name\tscore", " Name \tSCORE").encode(),
    "title": f"Scores, second wave\n\n{CLEAN}\n\t\n".encode(),
    "separator hint": ("sep=;\n" + CLEAN.replace("\t", ";")).encode(),
    "trailing separator": CLEAN.replace("\n", "\t\n").encode(),
    "decomposed accent": CLEAN.replace("ë", "e\u0308").encode(),
    "typographic minus": CLEAN.replace("-", "\u2212").encode(),
    "aligned by spaces": 'name     score\nZoë        1.5\n"Al Bo"   NA\n Cy  -20\n'.encode(),
    "row numbers from R": 'name\tscore\n"1"\tZoë\t1.5\n"2"\tAl Bo\tNA\n"3"\tCy\t-20\n'.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


def saved(tmp_path, content, name="table.tsv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def assert_clean(table):
    assert table.text("name") == ["Zoë", "Al Bo", "Cy"]
    np.testing.assert_array_equal(table.numbers("score"), [1.5, np.nan, -20])


@pytest.mark.parametrize("required", [(), ("score",)])
@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how, required):
    assert_clean(read_table(saved(tmp_path, SAVED[how]), required))


def test_a_workbook_with_a_title_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Scores"], [], ["Name", "Score"], ["Zoë", 1.5], ["Al Bo"], ["Cy", -20]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert_clean(read_table(tmp_path / "table.xlsx"))


def test_one_column_of_decimal_commas_is_one_column(tmp_path):
    table = read_table(saved(tmp_path, "joy\n0,5\n2\n1,250\n", "joy.csv"))
    assert table.numbers("joy").tolist() == [0.5, 2, 1.25]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.encode("cp1252"), "line 2: is not UTF-8"),
        (CLEAN.replace("1.5", "1,500"), "line 2, column score: '1,500' could mean 1.500 or 1500"),
        (CLEAN.replace("1.5", "#DIV/0!"), "line 2, column score: '#DIV/0!' is not a number"),
        (CLEAN.replace("1.5", "inf"), "is not a number"),
        (CLEAN.replace("\t", ",").replace("1.5", "1,5"), "line 2: has 3 fields"),
        (CLEAN.replace("Al", '"Al'), "line 3: a quote"),
        (CLEAN.replace("score", "scores"), "did you mean 'scores'"),
        (CLEAN.replace("name", "name\tScore"), "twice"),
        ("name\tscore\n", "no rows"),
        ("", "is empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
    ],
)
def test_what_cannot_be_read_safely_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=r"table\.tsv") as raised:
        assert_clean(read_table(saved(tmp_path, content), ("score",)))
    assert cause in str(raised.value)


def test_a_table_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "huge.tsv", "wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read_table(tmp_path / "huge.tsv")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_survives_either_decimal_mark(value):
    assert parse_number(repr(value)) == value
    assert parse_number(repr(value).replace(".", ","), decimal_comma=True) == value


@pytest.mark.parametrize("separator", " ,\t")
def test_numpys_mark_before_a_header_shifts_no_column(tmp_path, separator):
    header = separator.join("ab")
    np.savetxt(tmp_path / "t.txt", [[1, 2], [3, 4]], delimiter=separator, header=header)
    assert read_table(tmp_path / "t.txt").numbers("a").tolist() == [1, 3]


def test_written_names_are_no_formulas_and_come_back_whole(tmp_path):
    names = ["=1+1", "@sum", "-x", "007", "NA", 'a\t"b"', "'=quoted"]
    write_table(tmp_path / "out.tsv", pd.DataFrame({"subject": names, "=x": -1.5}))
    cells = pd.read_csv(
        tmp_path / "out.tsv", sep="\t", dtype=str, header=None, keep_default_na=False
    )
    assert not cells[0].str.match("[=@+-]").any()
    assert cells[1].tolist() == ["'=x"] + ["-1.5"] * 7
    assert read_result_table(tmp_path / "out.tsv").to_dict("list") == {
        "subject": names,
        "=x": [-1.5] * 7,
    }
