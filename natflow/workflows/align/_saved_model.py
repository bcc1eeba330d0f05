"""What the workflows that save a model, or apply a saved one, have in common."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._outputs import check_inputs_survive
from natflow.settings._base import flag
from natflow.spaces._model import Model
from natflow.spaces._model_file import model_path
from natflow.study._study import Study
from natflow.workflows.align._settings import SharedSpaceSettings
from natflow.workflows.flow._command import CommandFlow

_PREPARATION = (
    "despike",
    "scrub",
    "detrend",
    "startup",
    "denoise",
    "high_pass",
    "smooth",
    "parcellate",
)


def preparation(settings: SharedSpaceSettings, study: Study) -> dict[str, Any]:
    """Return what a model records of how its series were prepared."""
    values = {name: getattr(settings, name) for name in _PREPARATION}
    trs = sorted({round(run.tr, 3) for run in study.runs if run.tr})
    return values | {"denoise": list(settings.denoise), "tr": trs}


def model_film_problems(
    path: Path, model: Model, lengths: Mapping[str, int], seen: Mapping[str, set[str]]
) -> Iterator[str]:
    """Yield why subjects who have ``seen`` films of these lengths cannot be aligned."""
    for film, length in lengths.items():
        if film in model.template and length != len(model.template[film]):
            yield (
                f"{film!r} has {length} volumes here, but {len(model.template[film])} in {path}; "
                "trim the runs to the same stretch with the start and stop columns"
            )
    for subject, films in seen.items():
        if not films & set(model.template):
            yield (
                f"{subject} has none of the films that {path} was fitted on "
                f"({', '.join(model.template)}); name the conditions as those"
            )


def too_many_components(settings: SharedSpaceSettings, most: int, of: str) -> Iterator[str]:
    """Yield a problem if a new model is to have more components than there are ``of`` these."""
    if not settings.model and settings._n_components > most:
        yield (
            f"{settings._n_components} components are too many for the {most:,} {of}; set "
            f"--components to at most {most}"
        )


def use_model(flow: CommandFlow, settings: SharedSpaceSettings, model: Model) -> Path:
    """Say where this study is prepared otherwise than the model's; return the model's file."""
    assert settings.model is not None
    path = model_path(settings.model)
    check_inputs_survive(flow.out.output_dir, [path])
    if settings.method == "srm" and model.components != (
        settings.components or model.components or 1
    ):
        kind = f"{model.components} components" if model.components else "--method procrustes"
        raise InputError(f"{path}: was fitted with {kind}; leave out --method and --components")
    flow.out.fact("components", model.components)
    for name, value in preparation(settings, flow.study).items():
        fitted = model.preparation.get(name, value)
        if fitted != value and (name != "tr" or (value and fitted)):
            text = f"{flag(name)} was {_shown(fitted)} for the model, but is {_shown(value)} here."
            flow.out.notice(text)
            flow.out.announce(text)
    return path


def _shown(value: Any) -> str:
    if value is None:
        return "automatic"
    return (" ".join(map(str, value)) or "none") if isinstance(value, list) else str(value).lower()
