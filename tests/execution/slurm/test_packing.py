import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from natflow.execution.slurm._packing import pack_steps

_STEPS = st.integers(0, 11)


@given(st.lists(st.tuples(_STEPS, _STEPS), max_size=25), st.sets(_STEPS, max_size=4))
def test_every_step_runs_once_and_after_its_sources(pairs, large):
    graph = nx.DiGraph([sorted(pair) for pair in pairs if pair[0] != pair[1]])
    graph.add_nodes_from(range(12))

    jobs, needs = pack_steps(graph, lambda step: step not in large)

    assert sorted(step for job in jobs for step in job) == list(range(12))
    assert all(len(large.intersection(job)) <= 1 for job in jobs)
    assert all(source < heir for source, heir in needs.edges)
    place = {step: (j, i) for j, job in enumerate(jobs) for i, step in enumerate(job)}
    for source, heir in graph.edges:
        assert place[source] < place[heir]
        assert nx.has_path(needs, place[source][0], place[heir][0])


def test_small_steps_ride_along():
    graph = nx.DiGraph([tuple(edge) for edge in ("Ab", "bC", "bD", "Ce", "De", "eF", "Fg")])
    jobs, _ = pack_steps(graph, str.islower)
    assert sorted(map("".join, jobs)) == ["Ab", "C", "D", "eFg"]
