"""When a node's cached result stands, also under Nipype's own plugins."""

import os
import shutil
import sys

import numpy as np
import pytest
from nipype import Function, MapNode, Node, Workflow
from nipype.interfaces.base import CommandLine

import natflow
from natflow.interfaces._hashing import describe_input, file_fingerprint
from natflow.interfaces._node import step_node
from natflow.interfaces._outputs import create_array
from tests.execution.toy_steps import add, diamond, single, starts, total


def rerun(workflow):
    return natflow.run(workflow, "Linear", quiet=True)


@pytest.mark.parametrize("pattern", ["total.npy", "result_left.pklz", "_0x*.json"])
@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 20)])
def test_a_lost_or_cut_file_reruns_its_step_alone(tmp_path, pattern, damage):
    rerun(diamond(tmp_path))
    damage(*(tmp_path / "work/toy/left").glob(pattern))
    rerun(diamond(tmp_path))
    assert total(tmp_path, "left") == 11
    assert starts(tmp_path) == {"first": 1, "left": 2, "right": 1, "last": 1}


def test_a_change_in_the_last_decimal_counts(tmp_path):
    rerun(single(tmp_path, constant=1e-12))
    assert rerun(single(tmp_path, constant=2e-12)).run == 1
    assert total(tmp_path, "only") == 2e-12


def test_a_copied_work_folder_does_not_serve_the_originals_files(tmp_path):
    rerun(single(tmp_path / "a", control=None))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    outputs = rerun(single(tmp_path / "b", control=None)).outputs("only")
    assert outputs["total"].startswith(str(tmp_path / "b"))


def write_number(number):
    from pathlib import Path

    (path := Path("number.txt").absolute()).write_text(f"{number:30}")
    return str(path)


def read_number(path):
    from pathlib import Path

    return int(Path(path).read_text())


def stock_answer(folder, number, kind):
    """Write a number and read it back, with Nipype's own nodes."""
    workflow, mapped = Workflow("stock", base_dir=folder), kind is MapNode
    write, read = (
        kind(Function(function=function), *[field] * mapped, name=function.__name__)
        for function, field in ((write_number, "number"), (read_number, "path"))
    )
    write.inputs.number = [number] if mapped else number
    workflow.connect(write, "out", read, "path")
    result = rerun(workflow)
    (path,) = np.ravel(result.outputs("write_number")["out"])
    assert path.startswith(str(folder))
    return result.run, *np.ravel(result.outputs("read_number")["out"])


@pytest.mark.parametrize("kind", [Node, MapNode])
def test_stock_nodes_notice_copies_moves_and_damage(tmp_path, kind):
    first, copy, moved = (tmp_path / name for name in ("first", "copy [1]", "moved"))
    stock_answer(first, 1, kind)
    shutil.copytree(first, copy)
    assert stock_answer(first, 2, kind)[1] == 2
    assert stock_answer(copy, 1, kind)[1] == 1
    assert stock_answer(copy, 1, kind) == (0, 1)
    assert stock_answer(copy.rename(moved), 1, kind)[1] == 1
    for damage in (os.unlink, lambda path: os.truncate(path, 20)):
        damage(*moved.rglob("number.txt"))
        steps, answer = stock_answer(moved, 1, kind)
        assert (steps > 0, answer) == (True, 1)


def test_a_stock_node_reruns_when_a_module_that_it_imports_changes(tmp_path, monkeypatch):
    def ask():
        import oracle

        return oracle.ANSWER

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    workflow = Workflow("stock", base_dir=tmp_path)
    workflow.add_nodes([Node(Function(function=ask), "ask")])
    for answer in (1, 22):
        (tmp_path / "oracle.py").write_text(f"ANSWER = {answer}")
        assert rerun(workflow).outputs("ask") == {"out": answer}
        del sys.modules["oracle"]
        assert rerun(workflow).run == 0


def test_plain_nipype_shares_the_cache_and_a_new_consumer_reruns_nothing(tmp_path):
    rerun(single(tmp_path))
    workflow = single(tmp_path)
    workflow.connect(workflow.get_node("only"), ("total", as_list), add("heir", tmp_path), "terms")
    workflow.run()
    assert starts(tmp_path) == {"only": 1, "heir": 1}
    assert (tmp_path / "work/toy/only/facts.json").exists()


def as_list(path):
    return [path]


def test_a_failure_leaves_what_nipypes_multiproc_needs_to_report_it(tmp_path):
    from nipype.pipeline.plugins.multiproc import run_node

    (tmp_path / "only.fail").touch()
    node = add("only", tmp_path)
    node.base_dir = str(tmp_path)
    assert "told to fail" in "".join(run_node(node, False, 1)["traceback"])
    (tmp_path / "only.fail").unlink()
    assert np.load(node.run().outputs.total)[0] == 0
    node.inputs.constant = 3
    assert np.load(node.run().outputs.total)[0] == 3


def test_nipypes_multiproc_accepts_a_node_that_could_use_more_cores_than_there_are(tmp_path):
    workflow = single(tmp_path, threads=10_000, constant=2)
    workflow.config["execution"]["poll_sleep_duration"] = 0.05
    workflow.run("MultiProc", {"mp_context": "spawn"})
    assert total(tmp_path, "only") == 2


def test_results_hold_no_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SOME_PASSWORD", "x")
    node = add("only")
    node.base_dir = str(tmp_path)
    node.run()
    assert node.result.runtime.environ == {}


def test_large_files_of_one_size_and_date_are_told_apart(tmp_path):
    path, prints = tmp_path / "run.npy", set()
    for value in (0.0, 1.0):
        np.save(path, np.full(100_000, value))
        os.utime(path, ns=(0, 0))
        prints.add(file_fingerprint(str(path)))
    assert len(prints) == 2


def test_arrays_are_hashed_in_full():
    first, second = np.zeros((2, 10_000))
    second[5_000] = 1
    assert repr(first) == repr(second)
    assert describe_input(first) != describe_input(second)


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="the system cannot claim room")
def test_a_mapped_output_claims_its_room_before_it_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    create_array("large", (500, 1000))[-1, -1] = 3
    assert (tmp_path / "large.npy").stat().st_blocks * 512 >= 2_000_000
    assert np.load(tmp_path / "large.npy").sum() == 3


def test_only_a_folder_that_a_step_made_counts_by_its_contents(tmp_path):
    made, other = tmp_path / "fit/maps", tmp_path / "results"
    made.mkdir(parents=True)
    other.mkdir()
    (tmp_path / "fit/result_fit.pklz").touch()
    seen = []
    for text in "ab":
        for folder in (made, other):
            (folder / "map.txt").write_text(text)
        seen.append((describe_input(made), describe_input(other)))
    assert seen[0][0] != seen[1][0]
    assert seen[0][1] == seen[1][1]


def test_an_estimator_counts_by_what_it_has_learnt():
    from sklearn.preprocessing import StandardScaler

    first, again, other = (describe_input(StandardScaler().fit([[0], [n]])) for n in (1, 1, 2))
    assert first == again != other


def test_a_step_that_runs_a_program_changes_with_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    hashes = []
    for version in (1, 1, 2):
        (tmp_path / "toy_program").write_text(f"#!/bin/sh\necho {version}\n")
        (tmp_path / "toy_program").chmod(0o755)
        hashes.append(step_node(CommandLine("toy_program"), "toy")._get_hashval()[1])
    assert hashes[0] == hashes[1] != hashes[2]
