"""Subjects' ISC as a table and a figure, and the overlap of two conditions."""

from collections.abc import Sequence

import numpy as np

from natflow.interfaces._kinds import Array, FromTable, Map, Maps, Positive
from natflow.interfaces._node import SMALL, TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.correlation._isc import summarise_correlations
from natflow.methods.correlation._isc_subjects import outliers
from natflow.methods.correlation._overlap import shares_chi_squared
from natflow.methods.correlation._timing import find_timing


def _table_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(gb := 0.1 + 2e-8 * size.runs * size.features, small=gb < 0.5)


@step(
    {"table": "Each subject's ISC, robust z, outlier flag, unusable features and lag (.tsv)."},
    needs=_table_needs,
    file_names={"table": "subjects"},
)
def subject_table(
    subjects: Maps,
    names: Sequence[str],
    groups: Sequence[str] = (),
    timing: Array | None = None,
    tr: Positive | None = None,
) -> Outputs:
    """Average each subject's leave-one-out ISC over features; flag outliers and mistimed runs.

    Parameters
    ----------
    subjects, timing
        The outputs of these names of the ``isc`` node.
    names, groups
        The subjects and their groups, in the same order.
    tr
        Repetition time in seconds.
    """
    import pandas as pd

    isc, missing = summarise_correlations(subjects.T, "fisher"), np.isnan(subjects)
    z, flagged = outliers(isc)
    table = pd.DataFrame({"subject": names, "isc": isc, "robust_z": z, "outlier": flagged})
    table["unusable_features"] = (missing & ~missing.all(axis=0)).sum(axis=1)
    if groups:
        table.insert(1, "group", list(groups))
    if timing is not None:
        found = find_timing(timing, tr)
        table["lag_volumes"], table["mistimed"] = found.lag.astype(float).round(2), found.mistimed
    return {"table": table}


@step({"figure": "A dot for each subject and condition."}, needs=Needs(0.15, small=True))
def subject_figure(tables: list[FromTable], conditions: Sequence[str]) -> Outputs:
    """Plot each subject's ISC in each condition.

    Parameters
    ----------
    tables
        A table from ``subject_table`` for each condition.
    conditions
        The conditions' names.
    """
    from natflow.workflows.isc.report._figures import draw_subjects

    return {"figure": draw_subjects(dict(zip(conditions, tables, strict=True)))}


@step(
    {
        "values": MapOutput("1 in the first alone, 2 in the second alone, 3 in both."),
        "about": "The counts, and the chi-squared test of the two shares.",
    },
    needs=SMALL,
    file_names={"values": "overlap", "about": "overlap"},
)
def overlap(first: Map, second: Map) -> Outputs:
    """Map where two thresholded maps agree, and compare their shares of features.

    Parameters
    ----------
    first, second
        Thresholded maps.
    """
    one, other = np.abs([first, second]) > 0
    n = int((~np.isnan([first, second])).any(axis=0).sum())
    chi_squared, p = shares_chi_squared(int(one.sum()), int(other.sum()), n)
    about = {
        "n_features": n,
        "first": one.sum(),
        "second": other.sum(),
        "both": (one & other).sum(),
        "chi_squared": chi_squared,
        "p": p,
    }
    return {"values": (one + 2 * other).astype(np.float32), "about": AsJson(about)}
