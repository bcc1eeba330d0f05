"""Small steps for the runner's tests. Workers and jobs import this module."""

import json
import os
import time
from pathlib import Path

import numpy as np
from nipype import Node, Workflow
from nipype.interfaces.base import traits
from nipype.interfaces.utility import Merge
from threadpoolctl import threadpool_info

from natflow import InputError
from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_files, output_file
from natflow.interfaces._node import step_node


class AddInputs(StepInputs):
    terms = input_files("arrays to add", mandatory=False)
    constant = traits.Float(0.0, usedefault=True)
    length = traits.Int(4, usedefault=True)
    control = traits.Str(nohash=True, desc="folder whose files NAME.hold, .fail, .bad steer a step")


class AddOutputs(StepOutputs):
    total = output_file("the sum")
    facts = output_file("where and how the step ran")


class Add(Step):
    input_spec = AddInputs
    output_spec = AddOutputs

    def _compute(self):
        started = time.time()
        if control := self._optional("control"):
            self._obey(Path(control, self._folder.name))
        total = np.full(self.inputs.length, self.inputs.constant)
        for term in self._optional("terms") or []:
            total += np.load(term)
        facts = {
            "pid": os.getpid(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "threads": self.inputs.num_threads,
            "blas": max(pool["num_threads"] for pool in threadpool_info()),
            "span": [started, time.time()],
        }
        return {"total": self._save_array("total", total), "facts": self._save_json("facts", facts)}

    def _obey(self, stem):
        with stem.with_suffix(".started").open("a") as file:
            print(os.getpid(), file=file)
        if stem.with_suffix(".nap").exists():
            time.sleep(0.3)
        deadline = time.monotonic() + 120
        while stem.with_suffix(".hold").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        if stem.with_suffix(".fail").exists():
            print("about to fail")
            raise ZeroDivisionError("told to fail")
        if stem.with_suffix(".bad").exists():
            raise InputError("scores.tsv: has no column age")


def add(name, control=None, *, threads=1, mem_gb=0.0, minutes=0.1, small=False, **inputs):
    interface = Add(control=control and str(control), **inputs)
    return step_node(interface, name, threads=threads, mem_gb=mem_gb, minutes=minutes, small=small)


def feed(workflow, sources, target):
    merge = Node(Merge(len(sources)), name=f"into_{target.name}", run_without_submitting=True)
    for number, source in enumerate(sources, 1):
        workflow.connect(source, "total", merge, f"in{number}")
    workflow.connect(merge, "out", target, "terms")


def diamond(folder, **left):
    """Return last = (first + 10) + (first + 100) = 112, in four steps and three merges."""
    workflow = Workflow("toy", base_dir=str(Path(folder, "work")))
    first, last = add("first", folder, constant=1), add("last", folder)
    sides = [add("left", folder, **{"constant": 10, **left}), add("right", folder, constant=100)]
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
