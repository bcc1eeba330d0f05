"""Which steps share a job when all jobs are submitted at once."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import networkx as nx

Step = TypeVar("Step", bound=Hashable)


def pack_steps(
    graph: nx.DiGraph, is_small: Callable[[Step], bool]
) -> tuple[list[list[Step]], nx.DiGraph]:
    """Group steps into jobs, so that each job has at most one step that is not small.

    A small step joins the job whose end makes it ready, or else the one job that needs it. Only
    where there is neither do small steps make a job of their own.

    Returns
    -------
    jobs : list of list
        The steps of each job in the order to run them; a job follows all that it needs.
    needs : networkx.DiGraph
        An edge from each job's index to those of the jobs that need it.
    """
    members: dict[int, list[Step]] = {}
    job_of: dict[Step, int] = {}
    jobs = nx.DiGraph()
    for step in nx.topological_sort(graph):
        sources = {job_of[source] for source in graph.predecessors(step)}
        # Jobs are numbered as they arise, so only the highest can follow all the others.
        last = max(sources, default=None)
        if is_small(step) and last is not None and _follows_all(jobs, last, sources):
            job = last
        else:
            jobs.add_node(job := len(members))
            jobs.add_edges_from((source, job) for source in sources)
        members.setdefault(job, []).append(step)
        job_of[step] = job
    for job in reversed(members.copy()):
        if jobs.out_degree(job) == 1 and all(map(is_small, members[job])):
            (heir,) = jobs.successors(job)
            members[heir] = members.pop(job) + members[heir]
            jobs.add_edges_from((source, heir) for source in list(jobs.predecessors(job)))
            jobs.remove_node(job)
    index_of = {job: index for index, job in enumerate(members)}
    return list(members.values()), nx.relabel_nodes(jobs, index_of)


def _follows_all(jobs: nx.DiGraph, last: int, sources: set[int]) -> bool:
    return len(sources) == 1 or sources - {last} <= nx.ancestors(jobs, last)
