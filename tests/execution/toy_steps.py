"""Small steps for the runner's tests. Workers and jobs import this module."""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nipype import Node, Workflow
from nipype.interfaces.utility import Merge
from threadpoolctl import threadpool_info

from natflow import InputError
from natflow.interfaces._node import step_node
from natflow.interfaces._outputs import AsJson
from natflow.interfaces._step import step


def _obey(stem):
    with stem.with_suffix(".started").open("a") as file:
        print(os.getpid(), file=file)
    if stem.with_suffix(".nap").exists():
        time.sleep(0.3)
    deadline = time.monotonic() + 300
    while stem.with_suffix(".hold").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    if stem.with_suffix(".fail").exists():
        print("about to fail")
        raise ZeroDivisionError("told to fail")
    if stem.with_suffix(".bad").exists():
        raise InputError("scores.tsv: has no column age")


@step({"total": "The sum.", "facts": "Where and how the step ran."})
def add_up(
    terms: Sequence[Path] = (),
    constant: float = 0.0,
    length: int = 4,
    control: str | None = None,
    ballast_gb: float = 0.0,
    num_threads: int = 1,
):
    """Add arrays. The files NAME.hold, .nap, .fail and .bad in ``control`` steer the step."""
    started = time.time()
    ballast = np.ones(int(ballast_gb * 1e9), np.uint8)
    if control:
        _obey(Path(control, Path.cwd().name))
    del ballast
    facts = {
        "pid": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "node": os.environ.get("SLURMD_NODENAME"),
        "greeting": os.environ.get("TOY_GREETING"),
        "threads": num_threads,
        "blas": max(pool["num_threads"] for pool in threadpool_info()),
        "span": [started, time.time()],
    }
    return {"total": sum(map(np.load, terms), np.full(length, constant)), "facts": AsJson(facts)}


Add = add_up.Interface


def toy_node(interface, name, mem_gb=0.0, **needs):
    node = step_node(interface, name, **needs)
    node._mem_gb = round(0.3 + mem_gb, 2)  # whatever real steps allow for the interpreter
    return node


def add(name, control=None, *, threads=1, mem_gb=0.0, minutes=0.1, small=False, **inputs):
    interface = Add(**inputs, **({"control": str(control)} if control else {}))
    return toy_node(interface, name, mem_gb, threads=threads, minutes=minutes, small=small)


def feed(workflow, sources, target):
    merge = Node(Merge(len(sources)), name=f"into_{target.name}", run_without_submitting=True)
    for number, source in enumerate(sources, 1):
        workflow.connect(source, "total", merge, f"in{number}")
    workflow.connect(merge, "out", target, "terms")


def diamond(folder, minutes=0.1, **left):
    """Return last = (first + 10) + (first + 100) = 112, in four steps and three merges.

    If they take 10 ``minutes``, left and right each get a job, between two others.
    """
    workflow = Workflow("toy", base_dir=str(Path(folder, "work")))
    first, last = add("first", folder, constant=1), add("last", folder)
    sides = [
        add("left", folder, minutes=minutes, **{"constant": 10, **left}),
        add("right", folder, minutes=minutes, constant=100),
    ]
    for side in sides:
        feed(workflow, [first], side)
    feed(workflow, sides, last)
    return workflow


def total(folder, step="last"):
    return np.load(Path(folder, "work", "toy", step, "total.npy"))[0]


def facts(folder, step):
    return json.loads(Path(folder, "work", "toy", step, "facts.json").read_text())


def starts(folder):
    """Return how often each step has started."""
    return {path.stem: len(path.read_text().split()) for path in Path(folder).glob("*.started")}


def single(folder, **arguments):
    workflow = Workflow("toy", base_dir=str(Path(folder, "work")))
    workflow.add_nodes([add("only", **{"control": folder, **arguments})])
    return workflow
