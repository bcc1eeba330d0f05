"""Which steps share a job. Jobs come in stages, and those of a stage run side by side."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import networkx as nx

# About what it costs to queue and start a job, so a shorter job is not worth having.
WORTHWHILE_MINUTES = 3.0

Stage = list[list[str]]


class Load(NamedTuple):
    """A step's minutes. Only steps of one ``kind`` can share a job."""

    minutes: float
    kind: Hashable = None


def job_count(minutes: float) -> int:
    """Return over how many jobs to spread this much work; much work also gets longer jobs."""
    shares = minutes / WORTHWHILE_MINUTES
    return max(1, round(min(shares, 2.5 * math.sqrt(shares))))


def _minutes(steps: list[str] | set[str], loads: Mapping[str, Load]) -> float:
    return sum(loads[step].minutes for step in steps)


def _bundles(graph: nx.DiGraph, steps: list[str]) -> list[set[str]]:
    """Return the sets of steps that must share a job, because they need each other."""
    return list(nx.weakly_connected_components(graph.subgraph(steps)))


def _stages(graph: nx.DiGraph, loads: Mapping[str, Load], longest: float) -> Iterator[list[str]]:
    """Add one generation of steps after another to a stage, while that delays it little."""
    stage: list[str] = []
    span = 0.0
    for generation in map(sorted, nx.topological_generations(graph)):
        slowest = max(loads[step].minutes for step in generation)
        bundles = _bundles(graph, stage + generation)
        merged = max(_minutes(bundle, loads) for bundle in bundles)
        is_mixed = any(len({loads[step].kind for step in bundle}) > 1 for bundle in bundles)
        bearable = min(span + slowest + WORTHWHILE_MINUTES, max(longest, span, slowest) + 0.5)
        if stage and (is_mixed or merged > bearable):
            yield stage
            stage, merged = [], slowest
        stage, span = stage + generation, merged
    yield stage


def _spread(bundles: list[set[str]], loads: Mapping[str, Load], count: int) -> list[set[str]]:
    """Deal bundles out to jobs, the longest first and each to the emptiest job."""
    jobs: list[set[str]] = [set() for _ in range(min(count, len(bundles)))]
    filled = [0.0] * len(jobs)
    for bundle in sorted(bundles, key=lambda bundle: (-_minutes(bundle, loads), min(bundle))):
        emptiest = filled.index(min(filled))
        jobs[emptiest] |= bundle
        filled[emptiest] += _minutes(bundle, loads)
    return [job for job in jobs if job]


def pack_steps(
    graph: nx.DiGraph, loads: Mapping[str, Load], most_jobs: int, longest: float = math.inf
) -> Iterator[Stage]:
    """Yield stages of at most ``most_jobs`` jobs, each job a list of steps in running order.

    A step needs only steps of earlier stages and earlier steps of its own job. Packing makes no
    job much longer than ``longest`` minutes.
    """
    for steps in _stages(graph, loads, longest):
        by_kind = defaultdict(list)
        for bundle in _bundles(graph, steps):
            by_kind[loads[min(bundle)].kind].append(bundle)
        jobs = []
        for bundles in by_kind.values():
            sizes = [_minutes(bundle, loads) for bundle in bundles]
            # What cannot be divided leaves no share of the work for a further job.
            wanted = job_count(sum(sizes))
            long = [size for size in sizes if size > sum(sizes) / wanted]
            if len(long) < len(sizes):
                wanted = min(wanted, len(long) + job_count(sum(sizes) - sum(long)))
            count = max(min(wanted, most_jobs), math.ceil(sum(sizes) / longest))
            jobs += _spread(bundles, loads, count)
        place = {step: number for number, step in enumerate(steps)}
        for start in range(0, len(jobs), most_jobs):
            yield [sorted(job, key=place.__getitem__) for job in jobs[start : start + most_jobs]]
