"""Aligned series remember whether their alignment was fitted on them.

A fit makes even noise agree between subjects, so no analysis may use those series. The memory is a
JSON sidecar of each file, which outlasts any change to the study table.
"""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

from natflow._errors import InputError
from natflow.io._json import write_json
from natflow.io._outputs import file_label, read_summary
from natflow.study._run import Run
from natflow.study._study import Study

FORMAT_VERSION = 1
_KEY = "NatflowAlignment"
_MARK = "_desc-aligned"
_WHY = "the alignment was fitted on these volumes, which makes even noise agree between subjects"


@dataclass(frozen=True)
class Origin:
    """How a series was aligned: on which conditions, and with how many components (0 for all).

    It ``adjoins`` the fit if it was cut from the same file, right beside the fitted volumes.
    """

    is_fitted: bool
    fitted_on: tuple[str, ...]
    components: int = 0
    adjoins: bool = False


def write_origin(sidecar: Path, origin: Origin, tr: float | None) -> None:
    """Write an aligned series' sidecar."""
    about = {_KEY: {"format_version": FORMAT_VERSION, **asdict(origin)}}
    write_json(sidecar, about | ({"RepetitionTime": tr} if tr else {}))


def without_fitted(study: Study) -> Study:
    """Return the study without the runs that its alignment was fitted on, and say so."""
    fit_of = cache(_fit_of_results)
    origins: dict[Run, Origin] = {}
    unknown = []
    for run in study.runs:
        path = Path(os.path.realpath(run.path))
        origin = _read_origin(run.path) or _read_origin(path)
        if origin is None and _MARK in path.name:
            if (fit := fit_of(path.parent.parent)) is None:
                unknown.append(run)
            else:
                is_fitted = any(f"_condition-{file_label(c)}{_MARK}" in path.name for c in fit)
                origin = Origin(is_fitted, fit)
        if origin:
            origins[run] = origin
    if not origins and not unknown:
        return study
    fitted = [run for run, origin in origins.items() if origin.is_fitted]
    if len(fitted) == len(study.runs):
        raise InputError(
            f"{study.source}: nothing is left to analyse in {_conditions(fitted)}: {_WHY}. Give "
            "natflow align one condition to --fit on, and analyse another; start and stop columns "
            "can cut one film into two conditions"
        )
    kept = tuple(run for run in study.runs if run not in origins or not origins[run].is_fitted)
    told = (
        (
            study.notices,
            _notices(fitted, unknown, [r for r in kept if r in origins and origins[r].adjoins]),
        ),
        (study.excluded, [(_conditions(fitted), _WHY)] if fitted else []),
        (study.preparation, map(_sentence, origins.values())),
    )
    notices, excluded, preparation = (tuple(dict.fromkeys([*old, *new])) for old, new in told)
    return replace(study, runs=kept, notices=notices, excluded=excluded, preparation=preparation)


def _read_origin(series: Path) -> Origin | None:
    sidecar = series.with_name(series.name.split(".")[0] + ".json")
    try:
        content = sidecar.read_bytes()
    except OSError:
        return None
    if _KEY.encode() not in content:
        return None
    try:
        about = json.loads(content)[_KEY]
        if about["format_version"] == FORMAT_VERSION:
            films = tuple(map(str, about["fitted_on"]))
            is_fitted = about["is_fitted"] is not False
            return Origin(is_fitted, films, int(about["components"]), bool(about["adjoins"]))
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{sidecar}: is damaged, so it cannot say whether the alignment was fitted on this "
            "run; run natflow align again"
        ) from None
    raise InputError(
        f"{sidecar}: has format version {about['format_version']!r}; upgrade natflow to read it"
    )


def _fit_of_results(folder: Path) -> tuple[str, ...] | None:
    """Return what an align run fitted on, for the series of natflow 0.1, which have no sidecar."""
    from natflow.spaces._model_file import read_model

    try:
        return tuple(map(str, read_summary(folder)["fit"]))
    except (InputError, LookupError, TypeError):
        pass
    try:
        return tuple(read_model(folder).template)
    except InputError:
        return None


def _conditions(runs: list[Run]) -> str:
    return ", ".join(dict.fromkeys(run.condition for run in runs))


def adjoining_notice(conditions: str) -> str:
    """Return the warning for aligned series that lie right beside the fitted volumes."""
    return (
        f"The volumes of {conditions} lie right beside those that the alignment was fitted on. "
        "Slow signals carry a little of the fit across the cut, so weak synchrony in a short "
        "stretch may be an artefact; a fit on another run is safer."
    )


def _notices(fitted: list[Run], unknown: list[Run], adjoining: list[Run]) -> Iterator[str]:
    if fitted:
        yield f"The aligned runs of {_conditions(fitted)} are left out: {_WHY}."
    if adjoining:
        yield adjoining_notice(_conditions(adjoining))
    if unknown:
        yield (
            f"The files of {_conditions(unknown)} are named as aligned series, but nothing beside "
            "them says what the alignment was fitted on. If it was fitted on these volumes, any "
            "agreement between subjects is an artefact."
        )


def _sentence(origin: Origin) -> str:
    how = "hyperalignment (Haxby et al., 2011)"
    if origin.components:
        how = f"a shared response model (Chen et al., 2015) with {origin.components} components"
    return (
        f"The series had been aligned between subjects by {how}, fitted on "
        f"{', '.join(origin.fitted_on)}; the fitted volumes were not analysed."
    )
