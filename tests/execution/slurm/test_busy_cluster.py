"""A real cluster with limits, outages and kills."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import natflow
from natflow import RunError, nodes
from natflow.cli._status import print_status
from natflow.io import read_summary
from natflow.settings import IscSettings
from natflow.workflows import init_isc_wf
from tests.execution.isc_study import SETTINGS, analyse, results, simulate
from tests.execution.local_slurm import wait_until
from tests.execution.toy_steps import add, diamond, single, starts, total

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("study") / "mes données")


@pytest.fixture(scope="module")
def expected(study, tmp_path_factory):
    analyse(study, out := tmp_path_factory.mktemp("local"))
    return results(out)


def said_so_far(capsys, words):
    heard = []
    return lambda: heard.append(capsys.readouterr().err) or words in "".join(heard)


@pytest.mark.parametrize("plugin", ["SLURM", "SLURMGraph"])
def test_a_study_gets_through_a_submit_limit_a_restart_and_a_memory_kill(
    study, expected, cluster, folder, capsys, plugin
):
    out = folder / ("back\\slash" if plugin == "SLURM" else "out")
    workflow = init_isc_wf(study, out, IscSettings(**SETTINGS))
    # Four steps that each get a job; one of them takes more memory than it states.
    extras = [add(f"extra{n}", folder, minutes=10, ballast_gb=1.0 * (n == 0)) for n in range(4)]
    workflow.add_nodes(extras)
    for step in ("extra0", "extra1"):
        (folder / f"{step}.hold").touch()
    others = [cluster.call("sbatch", "--parsable", "-H", "-q", "three", "--wrap=:") for _ in "abc"]

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, workflow, plugin, sbatch_args="--qos=three")
        try:
            wait_until(said_so_far(capsys, "waiting for room"), "the full queue to be noticed")
            cluster.call("scancel", *map(str.strip, others))
            logs = out / "work" / "run.logs"
            wait_until(
                lambda: any("memory limit" in log.read_text() for log in logs.iterdir()), "the kill"
            )
            cluster.stop("slurmctld")
            try:
                is_noticed = said_so_far(capsys, "does not answer")
                wait_until(lambda: is_noticed() or running.done(), "the outage to be noticed")
            finally:
                cluster.start_controller()
        finally:
            for hold in folder.glob("*.hold"):
                hold.unlink()
        running.result()
    cluster.wait_until_idle()

    assert print_status(out) == 0
    assert results(out) == expected
    assert read_summary(out)["nodes"]["cached"] == 0
    assert {step: n for step, n in starts(folder).items() if step != "extra0"} == {
        f"extra{n}": 1 for n in (1, 2, 3)
    }
    jobs = cluster.jobs(out)
    assert len(jobs) <= 12
    assert len({job["node"] for job in jobs if job["state"] == "COMPLETED"}) == 2
    assert analyse(study, out).run == 0


def test_a_small_study_takes_few_jobs(study, cluster, folder):
    workflow = init_isc_wf(study, folder, IscSettings(**SETTINGS))
    natflow.run(workflow, "SLURMGraph", sbatch_args="--hold")
    assert len(cluster.jobs(folder)) <= 5


def test_a_submitted_graph_tries_a_killed_job_again_with_no_runner(cluster, folder):
    (folder / "left.hold").touch()
    natflow.run(diamond(folder, 10, ballast_gb=1.0), "SLURMGraph")
    wait_until(lambda: "1946M" in [job["memory"] for job in cluster.jobs(folder)], "the retry")
    assert print_status(folder) == 0
    (folder / "left.hold").unlink()
    cluster.wait_until_idle()
    assert (print_status(folder), total(folder)) == (0, 112)
    assert starts(folder) | {"left": 2} == {"first": 1, "left": 2, "right": 1, "last": 1}


def test_a_job_out_of_time_is_tried_again_with_more(cluster, folder, capsys):
    (folder / "only.hold").touch()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(natflow.run, single(folder), "SLURM")
        try:
            job = cluster.running_job(folder, "only")
            cluster.call("scontrol", "update", f"JobId={job}", "EndTime=now")
            wait_until(said_so_far(capsys, "out of time with 11 minutes, so it gets 22"), "a retry")
        finally:
            (folder / "only.hold").unlink()
        assert running.result().run == 1
    assert cluster.jobs(folder)[1]["time"] == "22:00"


def test_a_job_out_of_memory_is_named_for_that_where_there_is_no_more(cluster, folder):
    (folder / "only.hold").touch()
    with pytest.raises(RunError, match="ran out of memory with 1,000 MB, the most that"):
        natflow.run(single(folder, ballast_gb=1.0), "SLURM", sbatch_args="--qos=lean")
    assert [job["memory"] for job in cluster.jobs(folder)] == ["973M", "1000M"]


def test_a_busy_partition_is_waited_for_though_the_other_is_too_short(cluster, folder):
    blocker = cluster.call("sbatch", "--parsable", "-N2", "-c4", "-o/dev/null", "--wrap=sleep 300")
    wait_until(lambda: cluster.call("squeue", "-ht", "running"), "the partition to be full")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            natflow.run, single(folder, minutes=20), "SLURM", partition="main,short"
        )
        try:
            wait_until(lambda: cluster.jobs(folder), "the job")
            with pytest.raises(TimeoutError):
                running.result(timeout=5)
        finally:
            cluster.call("scancel", blocker.strip())
        assert running.result().run == 1


@pytest.mark.parametrize("gets_through", [True, False])
def test_a_lost_answer_of_sbatch_neither_loses_nor_doubles_the_job(
    cluster, folder, tmp_path, monkeypatch, gets_through
):
    real, once = shutil.which("sbatch"), tmp_path / "once"
    (tmp_path / "sbatch").write_text(
        f'#!/bin/sh\nmkdir {once} 2>/dev/null || exec {real} "$@"\n'
        + f'{real} "$@" >/dev/null\n' * gets_through
        + "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1\n"
    )
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    natflow.run(single(folder, constant=3), "SLURM")
    assert (total(folder, "only"), len(cluster.jobs(folder))) == (3, 1)


def test_jobs_on_another_cluster_are_followed_there(cluster, folder, tmp_path, monkeypatch):
    # Without --clusters, these commands stand for a cluster that has none of our jobs.
    for name in ("squeue", "scancel"):
        passing = f'case "$*" in *--clusters=natflow*) exec {shutil.which(name)} "$@";; esac'
        (tmp_path / name).write_text(f"#!/bin/sh\n{passing}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(RunError, match="could never start"):
        natflow.run(single(folder), "SLURM", sbatch_args="-M natflow -p short --time=60")
    cluster.wait_until_idle()


def test_a_users_flow_gives_the_local_result(shared_data, cluster, tmp_path):
    def analyse_on(plugin):
        flow = natflow.Flow(
            shared_data / "sherlock" / "runs.tsv",
            tmp_path / plugin,
            mask=shared_data / "sherlock" / "mask.nii.gz",
            atlas=shared_data / "atlases" / "schaefer200.nii.gz",
            parcellate=True,
            detrend=2,
        )
        edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
        test = nodes.permutation_test(name="test", draws=2000)
        flow.add(test, first=edges.of("part1"), second=edges.of("part2"))
        flow.add(nodes.svd(components=3), rows=edges)
        flow.add(nodes.kmeans(k=2), rows=edges)
        flow.add(lambda rows: rows.mean(axis=0), rows=edges)
        found = flow.run(plugin, quiet=True)
        arrays = found["test"].p, found["svd"].singular_values, found["kmeans"].labels
        return np.concatenate([*arrays, found["function"].out])

    np.testing.assert_allclose(analyse_on("SLURM"), analyse_on("MultiProc"), rtol=1e-9)
    assert 1 <= len(cluster.jobs(tmp_path / "SLURM")) <= 10
