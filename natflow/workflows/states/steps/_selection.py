"""Dropping the edges that go with a nuisance score."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, Rate
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering import _edge_selection
from natflow.methods.clustering._state_metrics import mean_by_person
from natflow.methods.connectivity._isfc import edge_regions, number_names
from natflow.workflows.states.steps._sizes import (
    PANDAS_GB,
    WINDOWS,
    edge_count,
    isfc_gb,
    useful_threads,
)


def _counting_needs(size: DataSize = WINDOWS) -> Needs:
    return Needs(0.1 + 2 * isfc_gb(size), 0.02 + 0.2 * isfc_gb(size), useful_threads(size))


@step({"counts": "Alpha x run x edge counts of transients."}, needs=_counting_needs)
def count_transients(
    isfc: Array, rest: Array, alphas: list[float], num_threads: int = 1
) -> Outputs:
    """Count the windows in which each edge passes the quantiles of its resting-state ISFC.

    Parameters
    ----------
    isfc
        Run x window x edge ISFC, from `dynamic_isfc`.
    rest
        The same, of resting-state runs.
    alphas
        Tail shares of the ISFC at rest.
    """
    film, resting = np.asarray(isfc), np.asarray(rest)
    return {
        "counts": _edge_selection.count_transients(film, resting, np.array(alphas), num_threads)
    }


def _selection_needs(size: DataSize = WINDOWS) -> Needs:
    return Needs(PANDAS_GB + 0.1 + 1e-7 * size.runs * edge_count(size))


@step(
    {
        "edges": "The numbers of the edges that are kept.",
        "table": "How many edges each alpha keeps.",
        "degrees": MapOutput("How many edges each region keeps."),
    },
    needs=_selection_needs,
    file_names={"table": "edge_selection"},
)
def select_edges(
    counts: Array,
    alphas: list[float],
    subjects: list[str],
    participants: Path,
    columns: list[str],
    groups: Sequence[str] = (),
    motion: Sequence[float] = (),
    alpha: Rate = 0.05,
) -> Outputs:
    """Drop the edges whose transients go with a nuisance score, at the alpha that drops most.

    Parameters
    ----------
    counts
        Alpha x run x edge counts, from `count_transients`.
    alphas
        The alphas of those counts.
    subjects
        Each run's subject.
    participants
        The table of subjects' scores.
    columns
        The nuisance scores.
    groups
        Each run's group.
    motion
        Each run's mean displacement, as a covariate.
    alpha
        The uncorrected p that drops an edge.
    """
    import pandas as pd

    from natflow.study._participants import read_participants

    people = number_names(subjects)
    first_runs = np.unique(people, return_index=True)[1]
    scores = read_participants(participants).scores(subjects, columns)[first_runs]
    in_group = number_names(groups or [""] * len(people))[first_runs]
    moved = mean_by_person(np.array(motion or 0.0 * people), people)
    kept = np.ones((len(counts), counts.shape[-1]), bool)
    for row, by_run in zip(kept, np.asarray(counts), strict=True):
        by_person = mean_by_person(by_run, people)
        for score in scores.T:
            row &= ~_edge_selection.related_edges(by_person, score, in_group, moved, alpha)
    n_kept = kept.sum(axis=1)
    chosen = int(np.argmin(n_kept))
    if n_kept[chosen] < 3:
        raise InputError(
            f"--nuisance leaves {n_kept[chosen]} of {kept.shape[1]} edges; name fewer scores, "
            "or lower --nuisance-alpha"
        )
    table = {"alpha": alphas, "edges_kept": n_kept, "chosen": np.arange(len(kept)) == chosen}
    ends = np.concatenate(edge_regions(kept.shape[1]))
    return {
        "edges": np.flatnonzero(kept[chosen]),
        "table": pd.DataFrame(table),
        "degrees": np.bincount(ends, np.tile(kept[chosen], 2)).astype(np.float32),
    }
