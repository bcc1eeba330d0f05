"""The runner with the local plugins: failures, kills, limits and what it shows."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import combinations

import numpy as np
import psutil
import pytest
from nipype import JoinNode, MapNode, Node, Workflow
from nipype.interfaces.base import CommandLine
from nipype.interfaces.utility import Function, IdentityInterface

import natflow
from natflow import InputError, RunError
from natflow.cli._status import print_status
from natflow.execution._journal import WorkFolder
from tests.execution.local_slurm import wait_until
from tests.execution.toy_steps import Add, add, diamond, facts, feed, single, starts, total

LOCAL = ["Linear", "MultiProc"]


def started_pid(folder, step):
    path = folder / f"{step}.started"
    return int(wait_until(lambda: path.exists() and path.read_text(), f"{step} to start"))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("plugin", LOCAL)
def test_a_failure_gives_step_cause_and_log_and_spares_other_branches(folder, plugin, capsys):
    (folder / "left.fail").touch()
    with pytest.raises(RunError) as raised:
        natflow.run(diamond(folder), plugin, jobs=1)
    (failure,) = raised.value.failures
    assert (failure.step, failure.cause) == ("toy.left", "ZeroDivisionError: told to fail")
    assert failure.log in str(raised.value)
    assert "in _obey" in (folder / failure.log).read_text()
    assert "failed toy.left" in capsys.readouterr().err
    assert print_status(folder) == 1
    assert failure.cause in capsys.readouterr().out

    (folder / "left.fail").unlink()
    result = natflow.run(diamond(folder), "Linear")
    assert (result.run, result.cached) == (3, 4)
    assert np.load(result.outputs("last")["total"])[0] == 112
    assert starts(folder) == {"first": 1, "left": 2, "right": 1, "last": 1}
    assert print_status(folder) == 0


@pytest.mark.parametrize("plugin", LOCAL)
def test_bad_input_found_by_a_step_is_a_plain_message(folder, plugin):
    (folder / "only.bad").touch()
    with pytest.raises(InputError, match=r"^scores.tsv: has no column age$"):
        natflow.run(single(folder), plugin)


@pytest.mark.parametrize(
    ("plugin", "victim", "number"),
    [
        ("MultiProc", "group", signal.SIGINT),
        ("MultiProc", "runner", signal.SIGTERM),
        ("MultiProc", "runner", signal.SIGKILL),
        ("MultiProc", "worker", signal.SIGKILL),
        ("Linear", "group", signal.SIGINT),
    ],
)
def test_a_rerun_after_a_kill_repeats_only_the_unfinished_step(
    folder, start_diamond, plugin, victim, number
):
    (folder / "last.hold").touch()
    runner = start_diamond(folder, plugin)
    worker = started_pid(folder, "last")
    with pytest.raises(InputError, match=f"in use by another natflow run .process {runner.pid} "):
        natflow.run(diamond(folder))
    assert print_status(folder) == 0

    os.kill({"group": -runner.pid, "runner": runner.pid, "worker": worker}[victim], number)
    said = runner.communicate()[0]
    assert runner.returncode != 0
    assert ("killed by signal 9" in said) == (victim == "worker")
    wait_until(lambda: is_gone(worker), "the worker to end", seconds=20)
    wait_until(lambda: print_status(folder) == 1, "the lock to be free", seconds=20)

    (folder / "last.hold").unlink()
    assert natflow.run(diamond(folder), "Linear").run == 1
    assert total(folder) == 112
    assert starts(folder) == {"first": 1, "left": 1, "right": 1, "last": 2}


def test_ctrl_c_inside_a_stock_node_stops_the_run(tmp_path):
    def press_ctrl_c():
        import signal

        signal.raise_signal(signal.SIGINT)

    workflow = Workflow("toy", base_dir=tmp_path)
    workflow.add_nodes([Node(Function(function=press_ctrl_c), "press")])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            natflow.run(workflow, "Linear")
    finally:
        signal.signal(signal.SIGINT, before)


def side_by_side(folder, n, **resources):
    workflow = Workflow("toy", base_dir=folder / "work")
    for number in range(n):
        workflow.add_nodes([add(f"step{number}", folder, **resources)])
    return workflow


def test_small_steps_run_side_by_side_in_reused_workers(folder, two_cores, start_python):
    for step in ("step0", "step1", "step2", "step3"):
        (folder / f"{step}.hold").touch()
    code = (
        "import natflow, pathlib; from tests.execution.test_run import side_by_side\n"
        "natflow.run(side_by_side(pathlib.Path(sys.argv[1]), 4, threads=8, small=True), jobs=2)"
    )
    runner = start_python(code, folder)
    wait_until(lambda: len(starts(folder)) == 2, "two steps at once")
    for hold in folder.glob("*.hold"):
        hold.unlink()
    assert runner.wait() == 0
    seen = [facts(folder, f"step{number}") for number in range(4)]
    assert len({step["pid"] for step in seen} - {runner.pid}) == 2
    for step in seen:
        moment = step["span"][0]
        at_once = [other for other in seen if other["span"][0] <= moment < other["span"][1]]
        assert sum(other["blas"] for other in at_once) <= 2


def test_a_step_that_would_outlast_the_others_gets_the_cores(folder, two_cores):
    workflow = single(folder, threads=4, minutes=2)
    workflow.add_nodes([add("brief", folder, threads=4, minutes=0.05)])
    natflow.run(workflow, jobs=2)
    assert facts(folder, "only")["threads"] == 2


def test_steps_that_do_not_fit_in_memory_together_take_turns(folder, two_cores, capsys):
    for step in ("step0", "step1", "step2"):
        (folder / f"{step}.nap").touch()
    natflow.run(side_by_side(folder, 3, mem_gb=3), jobs=2, memory_gb=2)
    spans = [facts(folder, f"step{number}")["span"] for number in range(3)]
    assert all(a[1] <= b[0] or b[1] <= a[0] for a, b in combinations(spans, 2))
    assert capsys.readouterr().err.count("may need 3.3 GB") == 1


@pytest.mark.parametrize(("jobs", "allotted", "expected"), [(1, 2, 1), (None, 2, 2), (8, 1, 1)])
def test_threads_are_capped_and_never_hashed(
    folder, two_cores, monkeypatch, jobs, allotted, expected
):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", str(allotted))
    natflow.run(single(folder, threads=16), "Linear", jobs=jobs)
    assert facts(folder, "only")["threads"] == facts(folder, "only")["blas"] == expected
    assert natflow.run(single(folder, threads=3), "Linear").run == 0


def test_jax_works_in_a_worker_after_the_runner_has_used_it(tmp_path):
    jnp = pytest.importorskip("jax.numpy")
    assert jnp.ones((300, 300)).dot(jnp.ones(300)).sum() == 90_000

    def multiply():
        import jax.numpy as jnp

        return float(jnp.ones((300, 300)).dot(jnp.ones(300)).sum())

    workflow = Workflow("toy", base_dir=tmp_path)
    workflow.add_nodes([Node(Function(function=multiply), "multiply")])
    assert natflow.run(workflow).outputs("multiply") == {"out": 90_000}


@pytest.mark.parametrize("plugin", LOCAL)
def test_map_nodes_and_iterables_run_and_resume(tmp_path, plugin):
    workflow = Workflow("toy", base_dir=tmp_path)
    lengths = Node(IdentityInterface(["length"]), "lengths", iterables=("length", [2, 3]))
    each = MapNode(Add(), ["constant"], "each")
    each.inputs.constant = [1.0, 2.0, 4.0]
    last = add("last")
    workflow.connect(lengths, "length", each, "length")
    workflow.connect([(lengths, last, [("length", "length")]), (each, last, [("total", "terms")])])
    join = JoinNode(IdentityInterface(["totals"]), name="join", joinsource="lengths")
    workflow.connect(last, "total", join, "totals")

    result = natflow.run(workflow, plugin, jobs=1)

    assert np.load(result.outputs("_length_3.last")["total"]).tolist() == [7, 7, 7]
    assert sorted(np.load(path).sum() for path in result.outputs("join")["totals"]) == [14, 21]
    assert result.run == 2 * (3 + 1 + 1) + 1
    assert natflow.run(workflow, plugin).run == 0
    with pytest.raises(KeyError, match=r"_length_2\.last"):
        result.outputs("last")


def test_an_interface_that_no_worker_can_import_runs_in_the_runner(start_python, tmp_path):
    code = (
        "import natflow, os; from tests.execution.toy_steps import *\n"
        "class Mine(Add): pass\n"
        "workflow = Workflow('toy', base_dir=sys.argv[1])\n"
        "feed(workflow, [step_node(Mine(constant=5), 'mine')], add('last'))\n"
        "natflow.run(workflow)"
    )
    assert start_python(code, tmp_path / "work").wait() == 0
    assert total(tmp_path) == 5


def test_a_failing_program_is_reported_without_litter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workflow = Workflow("toy")
    workflow.add_nodes([Node(CommandLine("ls", args="absent-file"), "program")])
    with pytest.raises(RunError, match="exited with code") as raised:
        natflow.run(workflow, "Linear")
    assert "absent-file" in (tmp_path / raised.value.failures[0].log).read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["work"]
    assert workflow.base_dir is None


def test_a_machine_without_slurm_is_refused_at_once(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(InputError, match="sbatch is not on the PATH"):
        natflow.run(diamond(folder), "SLURM")


def test_status_finds_a_work_folder_elsewhere(folder, capsys):
    workflow = single(folder)
    workflow.output_dir = folder / "out"
    natflow.run(workflow, "Linear", work_dir=folder / "scratch")
    assert print_status(folder / "out") == 0
    assert "1 of 1 steps finished" in capsys.readouterr().out
    with pytest.raises(InputError, match="no natflow run was found"):
        print_status(folder / "absent")


def test_announcements_are_made_only_if_there_is_work(folder, capsys):
    workflow = single(folder)
    workflow.announcements = ["This takes an hour."]
    for _ in range(2):
        natflow.run(workflow, "Linear")
    assert capsys.readouterr().err.count("This takes an hour.") == 1


def test_a_run_that_the_disk_cannot_hold_is_refused_and_cached_steps_do_not_count(folder, capsys):
    natflow.run(single(folder), "Linear")
    workflow = single(folder)
    workflow.add_nodes([new := add("new", folder)])
    workflow.get_node("only").disk_gb = new.disk_gb = 1e9
    with pytest.raises(InputError, match=r"needs about 1,000,000,000.0 GB of disk, but only"):
        natflow.run(workflow, "Linear")
    assert starts(folder) == {"only": 1}
    new.disk_gb = 0.02
    natflow.run(workflow, "Linear")
    assert "They need about 20 MB of disk" in capsys.readouterr().err


@pytest.mark.parametrize(("gb", "said"), [(0.2, "200 MB more."), (1e9, "which is not there")])
def test_disk_that_only_some_data_need_is_announced_and_not_refused(folder, capsys, gb, said):
    workflow = single(folder)
    workflow.get_node("only").perhaps_gb = gb
    assert natflow.run(workflow, "Linear").run == 1
    assert said in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_each_steps_peak_memory_is_recorded_beside_its_estimate(folder):
    workflow = Workflow("toy", base_dir=folder / "work")
    feed(workflow, [add("large", mem_gb=0.7, ballast_gb=0.2)], add("slight"))
    natflow.run(workflow, "Linear")
    steps = WorkFolder(folder / "work").steps()
    assert steps["toy.large"]["asked_gb"] == 1.0
    extra = steps["toy.large"]["peak_gb"] - steps["toy.slight"]["peak_gb"]
    assert extra == pytest.approx(0.2, abs=0.04)


def test_instant_steps_get_no_line_each(folder, capsys):
    natflow.run(side_by_side(folder, 20), "Linear")
    assert capsys.readouterr().err.count("\n") < 10


def test_a_terminal_gets_a_live_bar(folder):
    (folder / "first.nap").touch()
    ours, theirs = pty.openpty()
    code = "import sys, natflow; from tests.execution.toy_steps import diamond\n"
    command = [sys.executable, "-c", code + "natflow.run(diamond(sys.argv[1]))", folder]
    environment = {"TERM": "xterm", "PYTHONPATH": os.pathsep.join(sys.path)}
    runner = subprocess.Popen(command, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while piece := terminal.read(4096):
            shown += piece
    assert runner.wait() == 0
    assert b"0/7 steps, 1 running" in shown
    assert b"toy.first" in shown
    assert b"7 run, 0 cached" in shown


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"plugin": "SGE"}, "--plugin must be one of"),
        ({"jobs": 0}, "--jobs must be at least 1"),
        ({"partition": "long"}, "--partition needs --plugin SLURM"),
        ({"plugin": "SLURM", "sbatch_args": "--comment='a"}, "no closing quotation"),
        ({"plugin": "SLURM", "sbatch_args": "--array=1-3"}, "cannot have --array"),
        ({"n_procs": 2}, "n_procs: not a run setting"),
        ({"work_dir": __file__}, "cannot be written"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(folder, settings, message):
    with pytest.raises(InputError, match=message):
        natflow.run(single(folder), **settings)
    assert not list(folder.iterdir())
