"""A whole analysis after each kind of accident."""

import os
import resource
import shutil
import signal

import numpy as np
import pytest

import natflow
from natflow import RunError
from natflow.execution._journal import WorkFolder
from natflow.io import read_summary
from tests.execution.isc_study import SETTINGS, analyse, results, simulate
from tests.execution.local_slurm import wait_until


def command(study, out, plugin):
    options = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
    return [str(word) for word in ("isc", study, "-o", out, "--plugin", plugin, *options)]


def steps(out, *states):
    recorded = WorkFolder(out / "work").steps()
    return {name.removeprefix("isc.") for name in recorded if recorded[name]["state"] in states}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("study") / "mes données")


@pytest.fixture(scope="module")
def expected(study, tmp_path_factory):
    analyse(study, out := tmp_path_factory.mktemp("uninterrupted"))
    assert 0 < read_summary(out)["conditions"]["film"]["n_significant"] < 30
    return results(out)


def test_multiproc_gives_the_same_bytes_however_often_it_is_killed(
    study, expected, folder, start_python
):
    code = "from natflow.cli._main import main; sys.exit(main())"
    finished = set()
    for step, number in [
        ("define_space", signal.SIGKILL),
        ("isc_film", signal.SIGINT),
        ("pooled_p_film", signal.SIGKILL),
        ("figure_condition_film", signal.SIGKILL),
    ]:
        if step in finished:
            continue
        runner = start_python(code, *command(study, folder, "MultiProc"))
        wait_until(lambda step=step: step in steps(folder, "done"), step)
        os.killpg(runner.pid, number)
        assert runner.wait() == (130 if number == signal.SIGINT else -number)
        assert finished.isdisjoint(steps(folder, "running", "done"))
        finished |= steps(folder, "done", "cached")

    assert start_python(code, *command(study, folder, "MultiProc")).wait() == 0
    assert finished <= steps(folder, "cached")
    assert results(folder) == expected


def test_a_full_disk_is_named_and_leaves_no_results(study, expected, folder):
    analyse(study, folder, seed=1)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Room for arrays, but none for the report.
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(RunError, match="the disk is full"):
            analyse(study, folder)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not any((folder / name).exists() for name in ("report.html", "summary.json", "maps"))
    finished = steps(folder, "done")
    assert "shift_null_film_0" in finished

    analyse(study, folder)
    assert finished <= steps(folder, "cached")
    assert results(folder) == expected


def test_a_change_reruns_only_what_depends_on_it(folder):
    study, out = simulate(folder / "study", ("film", "rest")), folder / "out"
    first = analyse(study, out)
    assert analyse(study, out) == natflow.execution.RunResult(run=0, cached=first.run)

    shutil.rmtree(out / "maps")
    analyse(study, out)
    assert steps(out, "done") == {"publish"}

    analyse(study, out, fdr=0.2)
    assert {"fdr_film", "fdr_rest", "publish"} <= steps(out, "done")
    assert not any(step.startswith(("shift_null", "boot", "isc_")) for step in steps(out, "done"))

    before = results(out)
    np.save(changed := study.parent / "rest é3.npy", np.load(changed)[::-1])
    analyse(study, out, fdr=0.2)
    assert {"isc_rest", "shift_null_rest_0"} <= steps(out, "done")
    assert sum(step.startswith("prepare") for step in steps(out, "done")) == 1
    # The film's figure shares its colour scale with that of rest.
    assert all(step.startswith("figure") for step in steps(out, "done") if "film" in step)
    assert results(out)["summary"]["conditions"]["rest"] != before["summary"]["conditions"]["rest"]
