"""From runs to the people whom a test resamples, and the design that they make."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from natflow.interfaces._kinds import describe_shape
from natflow.methods.spaces._averaging import known_mean
from natflow.study._names import subject_key

Labels = Sequence[Mapping[str, Any]]


@dataclass
class Sample:
    """One input of a test: a row for each person, by name."""

    rows: dict[str, np.ndarray]
    title: str
    is_labelled: bool
    notices: list[str] = field(default_factory=list)


def _title(name: str, labels: Labels, other: Labels) -> str:
    """Name a sample by the conditions and groups that set it apart."""
    parts = []
    for key in ("condition", "group"):
        own, theirs = ({str(run[key]): 0 for run in runs if run[key]} for runs in (labels, other))
        if own and (own != theirs if other else key == "condition"):
            parts.append(" and ".join(own))
    return ", ".join(parts) or f"the {name} input"


def read_sample(name: str, files: Sequence[Path], runs: Mapping[str, Labels]) -> Sample:
    """Read a test's input, and average the runs of each person."""
    arrays, labels = [np.load(file) for file in files], runs.get(name, ())
    if len(arrays) == 1 and not labels and arrays[0].ndim:
        arrays = list(arrays[0])
    if shape := next((array.shape for array in arrays if array.ndim > 1), None):
        raise ValueError(
            f"the input '{name}' needs one row of values for each run, such as its edges or a map, "
            f"but got {describe_shape(shape)}; reduce each run with flow.each first"
        )
    subjects = [run["subject"] for run in labels] or [str(n + 1) for n in range(len(arrays))]
    by_subject: dict[str, list[np.ndarray]] = {}
    for subject, array in zip(subjects, arrays, strict=True):
        by_subject.setdefault(subject, []).append(np.atleast_1d(array))
    other = next((theirs for key, theirs in runs.items() if key != name), ())
    sample = Sample(
        {s: known_mean(np.array(own)) if own[1:] else own[0] for s, own in by_subject.items()},
        _title(name, labels, other),
        bool(labels),
    )
    if len(by_subject) < len(arrays):
        sample.notices.append(f"Each person's runs of {sample.title} were averaged.")
    return sample


def is_paired(first: Sample, second: Sample, paired: bool | None) -> bool:
    """Tell whether two samples are of the same people, and keep those of both if they are."""
    shared = [subject for subject in first.rows if subject in second.rows]
    if not (first.is_labelled and second.is_labelled):
        if paired is None:
            raise ValueError("it is not known whose the rows are; set paired to True or False")
        return paired
    if paired is not None and paired != bool(shared):
        are = "share people, so they are paired" if shared else "share nobody, so they are groups"
        raise ValueError(f"paired is {paired}, but 'first' and 'second' {are}")
    if shared and (alone := sorted(first.rows.keys() ^ second.rows.keys())):
        listed = ", ".join(alone[:10]) + f" and {len(alone) - 10} more" * (len(alone) > 10)
        first.notices.append(f"Left out of the paired test for lack of one side: {listed}.")
    for sample in (first, second) if shared else ():
        sample.rows = {subject: sample.rows[subject] for subject in shared}
    return bool(shared)


def score_of(sample: Sample, score: Any) -> np.ndarray:
    """Return each person's score, NaN for those who have none."""
    if isinstance(score, str):
        raise ValueError(f"the score {score!r} needs a Flow with a participants table")
    if isinstance(score, dict):
        by_key = {subject_key(str(subject)): value for subject, value in score.items()}
        score = [by_key.get(subject_key(subject), np.nan) for subject in sample.rows]
    values = np.asarray(score, float)
    if values.shape == (len(sample.rows),) and np.isnan(values).any():
        lacking = [s for s, value in zip(sample.rows, values, strict=True) if np.isnan(value)]
        sample.notices.append(f"Left out for lack of a score: {', '.join(lacking[:20])}.")
    return values


def smallest_p(sizes: Sequence[int], has_score: bool, two_sided: bool, draws: int) -> float:
    """Return about the smallest p that so many people and draws can give."""
    if has_score:
        return max(1 / math.factorial(min(sizes[0], 20)), 1 / (draws + 1))
    orders = math.comb(sum(sizes), sizes[0]) if sizes[1:] else 2 ** sizes[0]
    return max((1 + (two_sided and len(set(sizes)) == 1)) / orders, 1 / (draws + 1))
