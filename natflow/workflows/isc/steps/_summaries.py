"""Subjects' ISC as a table and a figure, and the overlap of two conditions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    FigureStep,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._tables import read_result_table
from natflow.methods.correlation._isc import summarise_correlations
from natflow.methods.correlation._isc_subjects import outliers
from natflow.methods.correlation._overlap import shares_chi_squared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _SubjectTableInputs(StepInputs):
    subjects = input_file("the output of that name of the isc node")
    names = traits.List(traits.Str, mandatory=True, desc="the subjects, in the same order")
    groups = traits.List(traits.Str, desc="their groups")


class _SubjectTableOutputs(StepOutputs):
    table = output_file("each subject's ISC, robust z, outlier flag and unusable features (.tsv)")


class SubjectTable(Step):
    input_spec = _SubjectTableInputs
    output_spec = _SubjectTableOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        subjects = np.load(self.inputs.subjects)
        isc = summarise_correlations(subjects.T, "fisher")
        z, flagged = outliers(isc)
        missing = np.isnan(subjects)
        table = pd.DataFrame({"subject": self.inputs.names, "isc": isc, "robust_z": z})
        table["outlier"] = flagged
        table["unusable_features"] = (missing & ~missing.all(axis=0)).sum(axis=1)
        if groups := self._optional("groups"):
            table.insert(1, "group", groups)
        return {"table": self._save_table("subjects", table)}


class _SubjectFigureInputs(StepInputs):
    tables = input_files("a table from subject_table for each condition")
    conditions = traits.List(traits.Str, mandatory=True, desc="the conditions' names")


class SubjectFigure(FigureStep):
    input_spec = _SubjectFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.isc.report._figures import draw_subjects

        tables = map(read_result_table, self.inputs.tables)
        return draw_subjects(dict(zip(self.inputs.conditions, tables, strict=True)))


class _OverlapInputs(StepInputs):
    first = input_file("a thresholded map")
    second = input_file("another")


class _OverlapOutputs(StepOutputs):
    values = output_file("1 in the first alone, 2 in the second alone, 3 in both (map)")
    about = output_file("the counts, and the chi-squared test of the two shares (.json)")


class Overlap(Step):
    input_spec = _OverlapInputs
    output_spec = _OverlapOutputs

    def _compute(self) -> dict[str, Any]:
        maps = np.array([np.load(self.inputs.first), np.load(self.inputs.second)])
        first, second = np.abs(maps) > 0
        n = int((~np.isnan(maps)).any(axis=0).sum())
        chi_squared, p = shares_chi_squared(int(first.sum()), int(second.sum()), n)
        about = {
            "n_features": n,
            "first": first.sum(),
            "second": second.sum(),
            "both": (first & second).sum(),
            "chi_squared": chi_squared,
            "p": p,
        }
        values = self._save_array("overlap", (first + 2 * second).astype(np.float32))
        return {"values": values, "about": self._save_json("overlap", about)}
