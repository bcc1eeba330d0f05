"""Both SLURM plugins against a real controller."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from nipype import MapNode, Workflow

import natflow
from natflow import InputError, RunError
from natflow.cli._status import print_status
from natflow.execution.slurm import _scheduler
from natflow.io._json import read_json
from tests.execution.local_slurm import wait_until
from tests.execution.toy_steps import Add, add, diamond, facts, single, starts, total

BOTH = ["SLURM", "SLURMGraph"]


def running_job(cluster, folder, step):
    wait_until((folder / f"{step}.started").exists, f"{step} to start")
    return next(job["id"] for job in cluster.jobs(folder) if job["name"] == f"toy.{step}")


@pytest.mark.parametrize("plugin", BOTH)
def test_resources_and_arguments_reach_sbatch(cluster, folder, plugin, monkeypatch):
    (elsewhere := folder / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    workflow = single(folder, threads=64, mem_gb=1.7, minutes=2.5)
    workflow.get_node("only").plugin_args = {"sbatch_args": "--comment='$(touch y) z'"}
    workflow.add_nodes([add("tiny", small=True)])
    arguments = "--export=NONE --open-mode=truncate"
    settings = {"partition": "short", "account": "lab", "sbatch_args": arguments}

    natflow.run(workflow, plugin, jobs=3, wait=True, **settings)

    (job,) = cluster.jobs(folder)
    assert (job["cores"], job["memory"], job["time"]) == ("3", "3.50G", "20:00")
    assert (job["partition"], job["account"], job["comment"]) == ("short", "lab", "$(touch y) z")
    assert facts(folder, "only")["job"] == job["id"]
    assert facts(folder, "only")["threads"] <= 3
    assert facts(folder, "tiny")["pid"] == os.getpid()
    assert not list(elsewhere.iterdir())
    assert not [*folder.rglob("x"), *folder.rglob("y")]
    assert len(list(folder.glob("work/run.logs/toy.only.*.log"))) == 1


def test_requests_are_cut_to_the_partition(cluster):
    assert _scheduler.partition_limits("short") == (4, 16000, 30)
    assert _scheduler.partition_limits(None) == (4, 16000, None)
    assert _scheduler.partition_limits("absent") == (None, None, None)


@pytest.mark.parametrize("plugin", BOTH)
def test_a_refusal_gives_slurms_reason(cluster, folder, plugin):
    with pytest.raises(RunError, match=r"(?s)toy\.first.*refused.*invalid partition"):
        natflow.run(diamond(folder), plugin, partition="absent")


def test_a_late_refusal_leaves_no_graph_half_submitted(cluster, folder):
    with pytest.raises(RunError, match=r"(?s)toy\.left.*refused.*[Mm]emory"):
        natflow.run(diamond(folder, mem_gb=500), "SLURMGraph")
    assert [job["state"] for job in cluster.jobs(folder)] == ["CANCELLED", "FAILED"]
    assert starts(folder) == {}


def test_a_job_that_can_never_start_is_not_waited_for(cluster, folder):
    with pytest.raises(RunError, match="PartitionTimeLimit"):
        natflow.run(single(folder), "SLURM", partition="short", sbatch_args="--time=60")


def test_a_cancelled_job_gives_its_cause_and_a_rerun_goes_on(cluster, folder):
    (folder / "left.hold").touch()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, diamond(folder), "SLURM", max_jobs=1)
        job = running_job(cluster, folder, "left")
        assert [j["id"] for j in cluster.jobs(folder) if j["state"] == "PENDING"] == []
        cluster.call("scancel", job)
        (failure,) = running.exception().failures
    assert (failure.step, failure.cause) == ("toy.left", f"SLURM job {job} was cancelled")
    assert facts(folder, "right")["job"] is not None

    (folder / "left.hold").unlink()
    natflow.run(diamond(folder), "Linear")
    assert total(folder) == 112
    assert starts(folder) == {"first": 1, "left": 2, "right": 1, "last": 1}


def test_a_job_out_of_time_gives_its_cause(cluster, folder):
    (folder / "only.hold").touch()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, single(folder), "SLURM")
        job = running_job(cluster, folder, "only")
        cluster.call("scontrol", "update", f"JobId={job}", "EndTime=now")
        (failure,) = running.exception().failures
    assert "ran out of time; raise --time-scale" in failure.cause
    # The log still tells once squeue has forgotten the job.
    cluster.wait_until_idle()
    assert _scheduler.cause_of_end(job, None, folder / failure.log) == failure.cause


def test_a_silent_controller_is_not_taken_for_a_finished_job(cluster, folder, capsys):
    (folder / "only.hold").touch()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, single(folder), "SLURM")
        running_job(cluster, folder, "only")
        cluster.stop("slurmctld")
        try:
            wait_until(lambda: "does not answer" in capsys.readouterr().err, "the notice")
            assert not running.done()
        finally:
            cluster.start_controller()
            (folder / "only.hold").unlink()
        assert running.result().run == 1


def test_ctrl_c_cancels_our_jobs_and_no_others(cluster, folder, start_diamond):
    other = cluster.call("sbatch", "--parsable", "--hold", f"--chdir={folder.parent}", "--wrap=:")
    (folder / "first.hold").touch()
    runner = start_diamond(folder, "SLURM")
    running_job(cluster, folder, "first")
    os.killpg(runner.pid, signal.SIGINT)
    assert "Cancelling our SLURM jobs" in runner.communicate()[0]
    wait_until(lambda: cluster.jobs(folder)[0]["state"] == "CANCELLED", "the job to end")
    assert cluster.call("squeue", "-h", "-o", "%i") == other


def test_the_jobs_of_a_killed_runner_are_ended_before_a_rerun(cluster, folder, start_diamond):
    (folder / "first.hold").touch()
    runner = start_diamond(folder, "SLURM")
    running_job(cluster, folder, "first")
    runner.kill()
    runner.wait()
    assert print_status(folder) == 1

    natflow.run(single(folder, control=None), "Linear")
    assert [job["state"] for job in cluster.jobs(folder)] == ["CANCELLED"]


def test_a_submitted_graph_is_followed_by_status_and_resumed(cluster, folder, capsys):
    (folder / "left.hold").touch()
    (folder / "left.fail").touch()
    assert natflow.run(diamond(folder), "SLURMGraph").submitted == 7
    names = sorted(job["name"] for job in cluster.jobs(folder))
    assert names == ["toy.first", "toy.last", "toy.left", "toy.right"]
    running_job(cluster, folder, "left")
    assert print_status(folder) == 0
    assert "running toy.left" in capsys.readouterr().out
    with pytest.raises(InputError, match="in use by SLURM jobs"):
        natflow.run(diamond(folder), "Linear")

    (folder / "left.hold").unlink()
    cluster.wait_until_idle()  # so the failure's heirs do not pend for ever
    assert print_status(folder) == 1
    said = capsys.readouterr().out
    assert "4 of 7 steps finished, 1 failed, 2 waiting" in said
    assert "ZeroDivisionError: told to fail" in said

    (folder / "left.fail").unlink()
    result = natflow.run(diamond(folder), "SLURMGraph", wait=True)
    assert (result.run, result.cached, total(folder)) == (3, 4, 112)
    assert starts(folder) == {"first": 1, "left": 2, "right": 1, "last": 1}
    assert print_status(folder) == 0
    assert natflow.run(diamond(folder), "SLURMGraph").cached == 7
    assert len(cluster.jobs(folder)) == 6


def test_status_blames_the_cancelled_job_and_not_its_heirs(cluster, folder, capsys):
    natflow.run(diamond(folder), "SLURMGraph", sbatch_args="--begin=now+1hour")
    first = cluster.jobs(folder)[0]["id"]
    cluster.call("scancel", first)
    cluster.wait_until_idle()
    assert print_status(folder) == 1
    said = capsys.readouterr().out
    assert "1 step failed" in said
    assert f"SLURM job {first} was cancelled" in said


def test_a_map_node_is_spread_over_jobs_within_the_cap(cluster, tmp_path):
    workflow = Workflow("toy", base_dir=tmp_path)
    workflow.add_nodes([each := MapNode(Add(), ["constant"], "each")])
    each.inputs.constant = [1.0, 2.0, 3.0]

    outputs = natflow.run(workflow, "SLURMGraph", wait=True, max_jobs=2).outputs("each")

    assert [np.load(path)[0] for path in outputs["total"]] == [1, 2, 3]
    assert len({read_json(path)["job"] for path in outputs["facts"]}) == 2


def test_a_machine_without_slurm_is_refused_at_once(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(InputError, match="sbatch is not on the PATH"):
        natflow.run(diamond(folder), "SLURM")
