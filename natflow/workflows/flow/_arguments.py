"""What a user hands to a step, checked and put into the form that a node can hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.study._memory import store_array
from natflow.study._participants import read_participants
from natflow.study._study import Study
from natflow.workflows.flow._graph import Handle, Port, as_port
from natflow.workflows.flow._per_run import PerRun
from natflow.workflows.flow._steps import AnyStep


def plain_input(step: AnyStep, field: str, value: Any, folder: Path) -> Any:
    """Return steps as their outputs, and arrays for a node as files in ``folder``."""
    if isinstance(value, Handle):
        return as_port(value)
    if isinstance(value, PerRun):
        return list(value)
    takes_files = field in step.declared and step.declared[field].kind is not None
    if isinstance(value, np.ndarray) and takes_files and not step.declared[field].many:
        return store_array(folder, value)
    is_list = isinstance(value, list | tuple) and not isinstance(value, Port)
    if is_list and any(isinstance(item, Handle) for item in value):
        return [as_port(item) if isinstance(item, Handle) else item for item in value]
    if (is_list or isinstance(value, np.ndarray)) and takes_files:
        return [store_array(folder, v) if isinstance(v, np.ndarray) else v for v in value]
    return value


def plain_score(step: AnyStep, score: Any, study: Study) -> Any:
    """Return a score as a list or by subject; a name is a column of the participants table."""
    if isinstance(score, list | tuple) and any(isinstance(item, str) for item in score):
        return [plain_score(step, item, study) for item in score]
    index = getattr(score, "index", None)
    if getattr(index, "inferred_type", "") == "integer" and getattr(index, "name", "") is None:
        raise InputError(
            f"{step.name}: the score is a column without subjects' names; give "
            "table.set_index('subject')[column], or its values in the order of the subjects"
        )
    if not isinstance(score, str):
        plain = {str(s): float(v) for s, v in score.items()} if hasattr(score, "items") else score
        return plain.tolist() if isinstance(plain, np.ndarray) else plain
    if study.participants is None:
        raise InputError(f"{step.name}: the score {score!r} needs Flow(participants=FILE)")
    values = read_participants(study.participants).scores(study.subjects, [score])
    return dict(zip(study.subjects, values[:, 0].tolist(), strict=True))


def check_selections(step: AnyStep, inputs: Mapping[str, Any]) -> None:
    """Refuse runs that a step would take for other people than they are."""
    orders = set()
    for key, value in inputs.items():
        what = f"{step.name}: the input '{key}'"
        if isinstance(value, list | tuple) and any(isinstance(v, PerRun) for v in value):
            raise InputError(
                f"{what} needs one selection of runs, so that it knows whose they are; write "
                ".of('first', 'second') in place of a list"
            )
        if isinstance(value, PerRun) and key in step.declared and step.declared[key].stacked:
            _check_comparable(what, value)
            orders.add(tuple(run.subject for run in value.runs))
    if len(orders) > 1 and "runs" not in step.declared:
        raise InputError(
            f"{step.name}: its inputs need the same subjects in the same order; "
            "nodes.isc_contrast matches them by itself"
        )


def _check_comparable(what: str, series: PerRun) -> None:
    """Refuse runs whose correlation with each other would not be synchrony between people."""
    if fitted := series._fitted.intersection(series.runs):
        conditions = ", ".join(sorted({run.condition for run in fitted}))
        raise InputError(
            f"{what} has runs that their alignment was fitted on ({conditions}), which agree even "
            "if they are noise; fit on one condition and analyse another"
        )
    subjects = [run.subject for run in series.runs]
    if len({run.condition for run in series.runs}) > 1:
        raise InputError(f"{what} needs the runs of one condition; choose it with .of()")
    if len(set(subjects)) < len(subjects):
        raise InputError(f"{what} needs one series for each subject; use flow.joined(series)")
