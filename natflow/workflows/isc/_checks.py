"""What keeps a study from the ISC analysis."""

from collections.abc import Iterator

from natflow.methods.correlation._bands import filter_bank
from natflow.methods.correlation._lags import lag_reach
from natflow.study._checks import missing_tr, runs_by_subject, too_few_subjects, unequal_lengths
from natflow.study._study import Study
from natflow.workflows.isc._settings import IscSettings

_MIN_SUBJECTS = 3


def time_axis(study: Study, condition: str) -> tuple[int, float | None]:
    """Return a condition's volumes, with a subject's runs joined, and its repetition time."""
    runs = next(iter(runs_by_subject(study.runs_of(condition)).values()))
    return sum(run.n_volumes for run in runs), runs[0].tr


def _time_problems(study: Study, settings: IscSettings) -> Iterator[str]:
    bands = "--band-edges" if settings.band_edges else "--bands" * settings.bands
    if asked := " and ".join(filter(None, [bands, "--lags" * bool(settings.lags)])):
        yield from missing_tr(study.runs, asked)
    for condition in dict.fromkeys(run.condition for run in study.runs):
        n_volumes, tr = time_axis(study, condition)
        try:
            if bands and tr:
                filter_bank(n_volumes, tr, settings.band_edges)
        except ValueError as error:
            yield f"{bands}: in {condition!r}, {error}"
        try:
            if settings.lags and tr:
                lag_reach(settings.lags, tr, n_volumes)
        except ValueError as error:
            yield f"--lags: in {condition!r}, {error}"


def check_isc(study: Study, settings: IscSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    yield from unequal_lengths(study)
    yield from too_few_subjects(study, _MIN_SUBJECTS)
    yield from _time_problems(study, settings)
    listed = (*study.runs, *study._faulty)
    conditions = list(dict.fromkeys(run.condition for run in listed))
    if unknown := [name for name in settings.contrast or () if name not in conditions]:
        known = ", ".join(conditions)
        yield f"--contrast: {study.source} has no condition {unknown[0]!r}; it has {known}"
    elif settings.contrast:
        first, second = ({r.subject for r in listed if r.condition == c} for c in settings.contrast)
        if len(first & second) < _MIN_SUBJECTS:
            yield (
                f"--contrast: too few subjects have both conditions ({len(first & second)}; at "
                f"least {_MIN_SUBJECTS} are needed). To compare different people, give their runs "
                "one condition and a 'group' column"
            )
    for group in settings.groups or ():
        if group not in study.groups:
            known = ", ".join(study.groups) or "no groups; add a 'group' column"
            yield f"--groups: {study.source} has no group {group!r}; it has {known}"
