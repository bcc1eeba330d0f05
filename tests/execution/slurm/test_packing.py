import math

import networkx as nx
import nibabel
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from natflow.execution._estimates import job_minutes
from natflow.execution.slurm._packing import Load, pack_steps
from natflow.settings import IscSettings
from natflow.simulate._core import write_study
from natflow.workflows import init_isc_wf

_STEPS = st.integers(0, 11)
_LOADS = st.builds(Load, st.sampled_from([0, 0.1, 2, 40]), st.sampled_from([None, None, "gpu"]))


@given(
    st.lists(st.tuples(_STEPS, _STEPS), max_size=25),
    st.lists(_LOADS, min_size=12, max_size=12),
    st.integers(1, 5),
    st.sampled_from([2, 1000]),
)
def test_every_step_runs_once_and_after_its_sources(pairs, drawn, most_jobs, longest):
    loads = {str(step): load for step, load in enumerate(drawn)}
    graph = nx.DiGraph([[*map(str, sorted(pair))] for pair in pairs if pair[0] != pair[1]])
    graph.add_nodes_from(loads)

    stages = list(pack_steps(graph, loads, most_jobs, longest))

    jobs = [(number, job) for number, stage in enumerate(stages) for job in stage]
    assert sorted(step for _, job in jobs for step in job) == sorted(loads)
    assert all(len(stage) <= most_jobs for stage in stages)
    assert all(len({loads[step].kind for step in job}) == 1 for _, job in jobs)
    place = {step: (number, job) for number, job in jobs for step in job}
    for source, heir in graph.edges:
        (before, job), (after, other) = place[source], place[heir]
        assert before < after or (job is other and job.index(source) < job.index(heir))


def fan(n_runs, minutes):
    graph = nx.DiGraph()
    for run in range(n_runs):
        nx.add_path(graph, ["space", f"load{run}", f"smooth{run}", "isc"])
    return graph, {step: Load(minutes if step[-1].isdigit() else 0.1) for step in graph}


def test_a_minutes_work_is_one_job_and_a_days_work_is_spread():
    assert [*map(len, pack_steps(*fan(100, 0.005), 100))] == [1]
    assert [*map(len, pack_steps(*fan(40, 18), 100))] == [1, 40, 1]
    assert [*map(len, pack_steps(*fan(40, 18), 8))] == [1, 8, 1]


def test_jobs_are_kept_within_the_time_limit():
    graph, loads = fan(40, 1)
    jobs = [job for stage in pack_steps(graph, loads, 4, longest=5) for job in stage]
    assert max(sum(loads[step].minutes for step in job) for job in jobs) <= 6


def jobs_of_isc(folder, n_subjects, conditions, n_volumes):
    """Return the jobs in each stage for whole-brain runs at 2 mm, which are empty sparse files."""
    shape, affine = (91, 109, 91), np.diag([2, 2, 2, 1])
    inside = (np.arange(math.prod(shape)) < 235_375).reshape(shape)
    nibabel.save(mask := nibabel.Nifti1Image(inside.astype(np.uint8), affine), folder / "mask.nii")
    mask.header.set_data_shape((*shape, n_volumes))
    mask.header["vox_offset"] = 352
    rows = [{"subject": s, "condition": c, "tr": 2} for s in range(n_subjects) for c in conditions]
    for number, row in enumerate(rows):
        row["path"] = folder / f"{number}.nii"
        with row["path"].open("wb") as file:
            mask.header.write_to(file)
            file.write(np.random.default_rng(number).bytes(1000))
            file.truncate(352 + inside.size * n_volumes)
    settings = IscSettings(mask=folder / "mask.nii", smooth=6, detrend=2)
    graph = init_isc_wf(write_study(folder, rows), folder / "out", settings)._graph
    loads = {node.name: Load(job_minutes(node)) for node in graph}
    return [*map(len, pack_steps(nx.relabel_nodes(graph, lambda node: node.name), loads, 100))]


def test_fifty_subjects_in_two_conditions_are_spread_over_at_most_twenty_jobs(tmp_path):
    stages = jobs_of_isc(tmp_path, 50, ("film", "rest"), 200)
    assert max(stages) >= 6
    assert sum(stages) + 1 <= 20  # with the follow-up job
