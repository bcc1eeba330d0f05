import math

import numpy as np
import pytest
from nipype import Node

from natflow.execution._estimates import fit_to_inputs
from natflow.execution.slurm._limits import Limits
from natflow.execution.slurm._options import option, to_megabytes, to_minutes, user_arguments
from natflow.execution.slurm._request import Request, make_request
from natflow.execution.slurm._scheduler import SchedulerError
from natflow.nodes import publish
from natflow.settings import RunSettings
from tests.execution.toy_steps import Add, add


def request(nodes, partitions, theirs="", least=(), **settings):
    running = RunSettings(plugin="SLURM", **settings)
    return make_request(nodes, running, theirs.split(), partitions, Request(*least))


@pytest.mark.parametrize(
    ("given", "partitions", "expected", "n_cuts"),
    [
        ({}, [Limits()], (8, 15872, 130), 0),
        ({"jobs": 32, "time_scale": 2, "memory_scale": 2}, [Limits()], (16, 31744, 260), 0),
        ({}, [Limits("p", 4, 12000, 60)], (4, 12000, 60), 3),
        ({}, [Limits(memory_mb=8000)], (8, 15872, 130), 0),  # too little for the estimate itself
        ({}, [Limits(minutes=5), Limits(minutes=200)], (8, 15872, 130), 0),
        ({"theirs": "-t 1:30:00 --mem=2G"}, [Limits(minutes=60)], (8, 2048, 90), 0),
        ({"theirs": "--mem-per-cpu=1G", "least": (0, 9000, 0)}, [Limits()], (8, 9000, 130), 0),
    ],
)
def test_requests_follow_the_estimates_and_each_cut_is_told(given, partitions, expected, n_cuts):
    nodes = [add("large", mem_gb=9.7, minutes=29.5, threads=16), add("small", minutes=0.5)]
    nodes[0].n_procs = 16
    asked, cuts = request(nodes, partitions, **given)
    assert (asked, len(cuts)) == (expected, n_cuts)


def test_a_cut_below_the_estimate_warns_of_the_consequence():
    _, cuts = request([add("long", minutes=120)], [Limits("debug", minutes=5)])
    (text,) = cuts.values()
    assert all(words in text for words in ("5 minutes and not 490", "debug", "need 120"))


def test_a_stock_node_gets_the_default_time_and_may_replace_the_runs_arguments():
    node, settings = Node(Add(), "stock"), RunSettings(plugin="SLURM", sbatch_args="--qos=a")
    assert request([node], [Limits(minutes=600, default_minutes=90)])[0].minutes == 90
    assert not any("--time" in word for word in request([node], [Limits()])[0].arguments([]))
    node.plugin_args = {"sbatch_args": "--gres=gpu:1"}
    assert user_arguments([node], settings) == ["--qos=a", "--gres=gpu:1"]
    node.plugin_args["overwrite"] = True
    assert user_arguments([node], settings) == ["--gres=gpu:1"]


def test_stock_nodes_and_the_copying_of_results_are_sized_by_their_files(tmp_path):
    np.lib.format.open_memmap(large := tmp_path / "large.npy", "w+", np.uint8, (10**9,))  # sparse
    guessed, stated = (Node(Add(terms=[large]), "stock", mem_gb=gb) for gb in (0.2, 1.5))
    copying = publish(output_dir=str(tmp_path), names=["a"], files=[large])
    for node in (guessed, stated, copying):
        fit_to_inputs(node)
    assert (guessed.mem_gb, stated.mem_gb) == (6.6, 1.5)
    assert copying.minutes == pytest.approx(0.4, abs=0.01)
    assert not copying.run_without_submitting


def test_options_are_read_as_sbatch_reads_them(monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "long")
    assert option([], "partition") == "long"
    assert option(["--partition=a", "-p", "b", "-pc"], "partition") == "c"
    assert option(["--time-min=3", "--mem-per-cpu=1G"], "time") == ""
    times = ["90", "1:30", "2:00:00", "1-0", "1-2:30", "2-00:00:00", "infinite", "0"]
    assert [*map(to_minutes, times)] == [90, 2, 120, 1440, 1590, 2880, math.inf, math.inf]
    assert [*map(to_megabytes, ["100", "1.5G", "2048k", "1T"])] == [100, 1536, 2, 2**20]


def test_only_a_limit_on_the_number_of_jobs_is_a_full_queue():
    general = (
        "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    )
    assert SchedulerError(f"QOSMaxSubmitJobPerUserLimit\n{general}").is_full_queue
    assert not SchedulerError(f"QOSMaxWallDurationPerJobLimit\n{general}").is_full_queue
