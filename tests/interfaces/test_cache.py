"""When a node's cached result stands, also under Nipype's own plugins."""

import os
import shutil

import numpy as np
import pytest

import natflow
from natflow.interfaces._hashing import describe_input, file_fingerprint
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
