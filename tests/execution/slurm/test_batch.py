import pytest
from nipype import Node

from natflow.execution.slurm._batch import resource_arguments, user_arguments
from natflow.execution.slurm._scheduler import Limits
from natflow.settings import RunSettings
from tests.execution.toy_steps import Add, add


@pytest.mark.parametrize(
    ("settings", "limits", "expected"),
    [
        ({}, Limits(), (8, 15872, 130)),
        ({"jobs": 32, "time_scale": 2, "memory_scale": 2}, Limits(), (16, 31744, 260)),
        ({}, Limits(cores=4, memory_mb=12000, minutes=60), (4, 12000, 60)),
        ({}, Limits(memory_mb=8000), (8, 15872, 130)),  # too little for the estimate itself
    ],
)
def test_requests_follow_the_estimates(settings, limits, expected):
    nodes = [add("large", mem_gb=9.7, minutes=29), add("small", minutes=1, small=True)]
    nodes[0].n_procs = 16
    asked = resource_arguments(nodes, RunSettings(plugin="SLURM", **settings), limits)
    assert asked == "--cpus-per-task={} --mem={}M --time={}".format(*expected).split()


def test_a_stock_node_states_no_time_and_may_replace_the_runs_arguments():
    node, settings = Node(Add(), "stock"), RunSettings(plugin="SLURM", sbatch_args="--qos=a")
    assert not any("--time" in word for word in resource_arguments([node], settings, Limits()))
    node.plugin_args = {"sbatch_args": "--gres=gpu:1"}
    assert user_arguments([node], settings) == ["--qos=a", "--gres=gpu:1"]
    node.plugin_args["overwrite"] = True
    assert user_arguments([node], settings) == ["--gres=gpu:1"]
