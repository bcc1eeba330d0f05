"""A folder's runs cut to one length, since a folder has no start and stop columns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

from natflow.io._censoring import is_postprocessed
from natflow.study._checks import runs_by_subject
from natflow.study._names import some
from natflow.study._run import Run
from natflow.study._study import Study

# A scanner that is stopped by hand gives a few volumes more or fewer.
_FEW_VOLUMES, _FEW_SHARE = 5, 0.02


def without_joined_copies(runs: list[Run], notices: list[str]) -> list[Run]:
    """Leave out a file that is a subject's other runs end to end, as XCP-D writes one."""
    together = defaultdict(list)
    for run in runs:
        together[run.subject, run.condition].append(run)

    def entities(run: Run) -> set[str]:
        return set(run.run.split("_")) if run.run else set()

    def is_copy(run: Run) -> bool:
        parts = [r for r in together[run.subject, run.condition] if entities(r) > entities(run)]
        return len(parts) > 1 and sum(part.n_volumes for part in parts) == run.n_volumes

    copies = dict.fromkeys(run for run in runs if run._is_from_folder and is_copy(run))
    if copies:
        notices.append(
            "Files that are as long as a subject's numbered runs together were left out as copies "
            f"of them: {some([run.path.name for run in copies], 2)}."
        )
    return [run for run in runs if run not in copies]


def _stops(runs: Sequence[Run]) -> dict[Run, int]:
    """Return where to cut those of the subjects' runs of one stimulus that are a little long."""
    usual = median_low(run.n_volumes for run in runs)
    few = max(_FEW_VOLUMES, _FEW_SHARE * usual)
    near = [run for run in runs if abs(run.n_volumes - usual) <= few]
    shortest = min(run.n_volumes for run in near)
    return {run: run.start + shortest for run in near if run.n_volumes > shortest}


def trimmed(study: Study) -> Study:
    """Return the study with runs that differ by a few volumes cut at their ends."""
    stops: dict[Run, int] = {}
    notices = []
    for condition in study.conditions:
        parts = defaultdict(list)
        for runs in runs_by_subject(study.runs_of(condition)).values():
            for place, run in enumerate(runs):
                # XCP-D drops a varying number of volumes at the start, not at the end.
                if run._is_from_folder and not is_postprocessed(run.path):
                    parts[place].append(run)
        cuts = {run: stop for runs in parts.values() for run, stop in _stops(runs).items()}
        stops |= cuts
        if cuts:
            lost = [f"{run.subject} ({run.start + run.n_volumes - s})" for run, s in cuts.items()]
            notices.append(
                f"Runs of {condition} differ in length by a few volumes and were trimmed at the "
                "end to the shortest, which assumes that all began at the same moment. Volumes "
                f"dropped: {some(lost)}."
            )
    if not stops:
        return study
    runs = [replace(run, stop=stops[run]) if run in stops else run for run in study.runs]
    return replace(study, runs=tuple(runs), notices=(*study.notices, *notices))
