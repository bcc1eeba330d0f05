import pytest
from hypothesis import given
from hypothesis import strategies as st

from natflow import InputError
from natflow.io._outputs import (
    check_inputs_survive,
    file_label,
    publish_results,
    read_summary,
    record_node_counts,
    results_are_current,
    withdraw_results,
)

ONE, TWO = (f'{{"format_version": 1, "n": {n}}}' for n in (1, 2))


def publish(tmp_path, fingerprint, **texts):
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    files = {f"{name}.json": tmp_path / name for name in texts}
    publish_results(tmp_path / "out", files, fingerprint)
    return tmp_path / "out"


def test_new_results_replace_all_earlier_ones_and_no_others(tmp_path):
    out = publish(tmp_path, "one", summary=ONE, old="1")
    (out / "notes.txt").write_text("mine")
    publish(tmp_path, "two", summary=TWO, new="2")
    assert {p.name for p in out.glob("[!.]*.*")} == {"summary.json", "new.json", "notes.txt"}
    assert (out / "previous" / "old.json").read_text() == "1"
    assert results_are_current(out, "two")
    assert not results_are_current(out, "one")
    (out / "new.json").unlink()
    assert not results_are_current(out, "two")


@pytest.mark.parametrize("damage", ["", '{"format_version": 1, "n": 7}', None])
def test_a_repair_leaves_the_previous_results_alone(tmp_path, damage):
    publish(tmp_path, "one", summary=ONE)
    out = publish(tmp_path, "two", summary=TWO)
    record_node_counts(out, 3, 4)
    assert results_are_current(out, "two")
    (out / "summary.json").unlink() if damage is None else (out / "summary.json").write_text(damage)
    assert not results_are_current(out, "two")
    for _ in range(2):  # as the runner does before any step, here after an interruption too
        withdraw_results(out)
    publish(tmp_path, "computed anew", summary=TWO)
    assert (read_summary(out)["n"], read_summary(out / "previous")["n"]) == (2, 1)
    assert {path.name for path in out.iterdir() if path.is_dir()} == {"previous"}


def test_a_failed_copy_leaves_the_earlier_results(tmp_path):
    out = publish(tmp_path, "one", summary=ONE)
    with pytest.raises(OSError):
        publish_results(out, {"a.json": tmp_path / "summary", "b.json": tmp_path / "gone"}, "two")
    assert results_are_current(out, "one")
    assert not (out / "a.json").exists()


def test_someone_else_s_file_and_a_result_used_as_input_are_safe(tmp_path):
    out = publish(tmp_path, "one", summary=ONE)
    (out / "mine.json").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        publish(tmp_path, "two", mine="2")
    with pytest.raises(InputError, match="is an input"):
        check_inputs_survive(out, [out / "summary.json"])


@given(st.text(min_size=1), st.text(min_size=1))
def test_file_labels_are_plain_and_distinct(one, other):
    assert file_label(one).isascii()
    assert file_label(one).isalnum()
    assert (file_label(one) == file_label(other)) == (one == other)
