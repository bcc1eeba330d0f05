"""Both SLURM plugins against a real cluster that is working well."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from nipype import MapNode, Workflow

import natflow
from natflow import InputError, RunError
from natflow.cli._main import main
from natflow.cli._status import print_status
from tests.execution.local_slurm import wait_until
from tests.execution.toy_steps import Add, add, diamond, facts, single, starts, total

pytestmark = pytest.mark.cluster
BOTH = ["SLURM", "SLURMGraph"]


@pytest.mark.parametrize("plugin", BOTH)
def test_resources_arguments_and_environment_reach_the_job(cluster, folder, plugin, monkeypatch):
    (elsewhere := folder / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    monkeypatch.setenv("TOY_GREETING", "hello")
    workflow = single(folder, threads=64, mem_gb=1.7, minutes=2.5)
    workflow.get_node("only").plugin_args = {"sbatch_args": "--comment='$(touch y) z'"}
    workflow.add_nodes([add("tiny", small=True)])
    settings = {"partition": "short", "account": "lab", "sbatch_args": "--open-mode=truncate"}

    natflow.run(workflow, plugin, jobs=3, wait=True, **settings)

    (job,) = cluster.jobs(folder)
    assert (job["cores"], job["memory"], job["time"]) == ("3", "3.50G", "20:00")
    assert (job["partition"], job["account"], job["comment"]) == ("short", "lab", "$(touch y) z")
    assert (facts(folder, "only")["job"], facts(folder, "only")["greeting"]) == (job["id"], "hello")
    assert facts(folder, "only")["threads"] <= 3
    assert facts(folder, "tiny")["pid"] == os.getpid()
    assert not list(elsewhere.iterdir())
    assert not [*folder.rglob("x"), *folder.rglob("y")]
    assert len(list(folder.glob("work/run.logs/toy.only.*.log"))) == 1


@pytest.mark.parametrize(
    ("variables", "arguments", "time", "is_cut"),
    [
        ({}, "", "4:00:00", True),
        ({"SBATCH_PARTITION": "long"}, "", "8:10:00", False),
        ({}, "--partition=short,long", "8:10:00", False),
        ({}, "--partition=short --qos=unhurried", "8:10:00", False),
    ],
)
def test_time_is_cut_only_where_a_limit_applies_and_never_in_silence(
    cluster, folder, monkeypatch, capsys, variables, arguments, time, is_cut
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    natflow.run(single(folder, minutes=120), "SLURMGraph", sbatch_args=f"--hold {arguments}")
    assert cluster.jobs(folder)[0]["time"] == time
    assert ("240 minutes and not 490" in capsys.readouterr().err) == is_cut


@pytest.mark.parametrize("plugin", BOTH)
def test_a_refusal_gives_slurms_reason(cluster, folder, plugin):
    with pytest.raises(RunError, match=r"(?s)toy\.first.*refused.*invalid partition"):
        natflow.run(diamond(folder), plugin, partition="absent")


def test_a_late_refusal_leaves_no_job_behind(cluster, folder):
    with pytest.raises(RunError, match=r"(?s)toy\.left.*refuse.*memory.*allows 16,000"):
        natflow.run(diamond(folder, 10, mem_gb=500), "SLURMGraph", sbatch_args="--hold")
    assert {job["state"] for job in cluster.jobs(folder)} == {"CANCELLED"}


@pytest.mark.parametrize("arguments", ["-p short --time=60", "-p short --mem=5G", "--qos=lean"])
def test_a_job_that_can_never_start_is_not_waited_for(cluster, folder, arguments):
    with pytest.raises(RunError, match=r"could never start \((Partition|MaxMem|QOSMaxMem)"):
        natflow.run(single(folder, mem_gb=1), "SLURM", sbatch_args=arguments)
    cluster.wait_until_idle()


def test_a_cancelled_job_gives_its_cause_and_a_rerun_goes_on(cluster, folder):
    (folder / "left.hold").touch()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, diamond(folder, 10), "SLURM")
        cluster.call("scancel", job := cluster.running_job(folder, "left"))
        (failure,) = running.exception().failures
    assert "_" in job  # Left and right are one array.
    assert (failure.step, failure.cause) == ("toy.left", f"SLURM job {job} was cancelled")
    assert (folder / failure.log).is_file()

    (folder / "left.hold").unlink()
    natflow.run(diamond(folder), "Linear")
    assert total(folder) == 112
    assert starts(folder) == {"first": 1, "left": 2, "right": 1, "last": 1}


def test_ctrl_c_cancels_our_jobs_and_no_others(cluster, folder, start_diamond, monkeypatch):
    other = cluster.call("sbatch", "--parsable", "--hold", f"--chdir={folder.parent}", "--wrap=:")
    monkeypatch.setenv("SBATCH_CLUSTERS", "natflow")
    (folder / "first.hold").touch()
    runner = start_diamond(folder, "SLURM")
    cluster.running_job(folder, "first")
    os.killpg(runner.pid, signal.SIGINT)
    assert "Cancelling our SLURM jobs" in runner.communicate()[0]
    wait_until(lambda: cluster.jobs(folder)[0]["state"] == "CANCELLED", "the job to end")
    assert cluster.call("squeue", "-h", "-o", "%i") == other


def test_the_jobs_of_a_killed_runner_are_ended_before_a_rerun(cluster, folder, start_diamond):
    (folder / "first.hold").touch()
    runner = start_diamond(folder, "SLURM")
    cluster.running_job(folder, "first")
    runner.kill()
    runner.wait()
    assert print_status(folder) == 1

    natflow.run(single(folder, control=None), "Linear")
    assert [job["state"] for job in cluster.jobs(folder)] == ["CANCELLED"]


def test_a_submitted_graph_is_followed_by_status_and_resumed(cluster, folder, capsys):
    natflow.run(diamond(folder, constant=20), "Linear")  # It leaves an outdated left.
    (folder / "left.hold").touch()
    (folder / "left.fail").touch()
    assert natflow.run(diamond(folder), "SLURMGraph").submitted == 3
    cluster.running_job(folder, "left")
    assert print_status(folder) == 0
    assert "running toy.left" in capsys.readouterr().out
    with pytest.raises(InputError, match="in use by SLURM jobs"):
        natflow.run(diamond(folder), "Linear")
    assert main(["clean", folder]) == 2

    (folder / "left.hold").unlink()
    cluster.wait_until_idle()
    assert print_status(folder) == 1
    said = capsys.readouterr().out
    assert "4 of 7 steps finished, 4 cached, 1 failed, 2 waiting" in said
    assert "ZeroDivisionError: told to fail" in said

    (folder / "left.fail").unlink()
    result = natflow.run(diamond(folder), "SLURMGraph", wait=True)
    assert (result.run, result.cached, total(folder)) == (3, 4, 112)
    assert starts(folder) == {"first": 1, "left": 3, "right": 1, "last": 2}
    assert print_status(folder) == 0
    assert natflow.run(diamond(folder), "SLURMGraph").cached == 7
    assert len(cluster.jobs(folder)) == 3


def test_status_blames_the_cancelled_job_and_not_its_heirs(cluster, folder, capsys):
    natflow.run(diamond(folder, 10), "SLURMGraph", sbatch_args="--begin=now+1hour")
    first = cluster.jobs(folder)[0]["id"]
    cluster.cancel_all()
    assert print_status(folder) == 1
    said = capsys.readouterr().out
    assert "1 step failed" in said
    assert f"SLURM job {first} was cancelled" in said


@pytest.mark.parametrize("plugin", BOTH)
def test_a_map_node_whose_items_come_from_a_job_gives_each_result(cluster, tmp_path, plugin):
    workflow = Workflow("toy", base_dir=tmp_path)
    first, each = MapNode(Add(), ["constant"], "first"), MapNode(Add(), ["terms"], "each")
    first.inputs.constant, each.inputs.constant = [1.0, 2.0, 3.0], 10
    workflow.connect(first, ("total", singly), each, "terms")

    outputs = natflow.run(workflow, plugin, wait=True).outputs("each")

    assert [np.load(path)[0] for path in outputs["total"]] == [11, 12, 13]
    assert natflow.run(workflow, "Linear").run == 0


def singly(paths):
    return [[path] for path in paths]
