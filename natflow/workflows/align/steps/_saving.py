"""Aligned series, written as a study."""

from pathlib import Path

import numpy as np

from natflow.interfaces._kinds import SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs, output_path, save_output
from natflow.interfaces._step import step
from natflow.io._outputs import file_label
from natflow.spaces._maps import save_map
from natflow.spaces._model_file import read_model
from natflow.spaces._space import Space
from natflow.study._alignment import Origin, write_origin


def _needs(size: DataSize = TYPICAL) -> Needs:
    # A brain fills about a quarter of its image.
    return Needs(0.1 + 8 * size.run_gb, 0.1 + 2 * size.gb, disk_gb=size.gb)


@step({"files": "The series, sidecars and tables, by name in the results folder."}, needs=_needs)
def write_aligned(
    series: list[SeriesFile],
    subjects: list[str],
    space: Space,
    films: list[str] | None = None,
    trs: list[float] | None = None,
    groups: list[str] | None = None,
    simulated: bool = False,
    model: Path | None = None,
    fitted_on: list[str] | None = None,
    adjoining: list[str] | None = None,
    components: list[Path] | None = None,
) -> Outputs:
    """Write aligned series with a study table, so that any other command can read them.

    Volumes become NIfTI images, and other series .npy arrays.

    Parameters
    ----------
    series
        From `apply_transform`.
    subjects, films
        Whose each series is, and of which film; by default all are of one, named "film".
    space
        The space of the series.
    trs, groups
        Each series' TR (0 if unknown) and group.
    simulated
        Mark the study as simulated.
    model
        The model that aligned them. A sidecar then says of each file whether it was fitted on.
    fitted_on
        The films whose volumes the transforms were fitted on; by default all of the model's.
    adjoining
        The films that lie right beside those in the same files.
    components
        The series' components, which are written as a second study, components.tsv.
    """
    import pandas as pd

    films, files = films or ["film"] * len(series), dict[str, Path | str]()
    fitted = read_model(model) if model else None
    table = pd.DataFrame({"subject": subjects, "condition": films, "path": ""})
    for column, values in (("tr", trs), ("group", groups)):
        if values and any(values):
            table[column] = [value or None for value in values]
    if simulated:
        table["simulated"] = "yes"
    studies = {"runs": ("aligned", series), "components": ("alignedComponents", components)}
    for study, (kind, paths) in ((name, own) for name, own in studies.items() if own[1]):
        for row, (path, subject, film) in enumerate(zip(paths or (), subjects, films, strict=True)):
            person = file_label(subject.removeprefix("sub-"))
            stem = f"sub-{person}_condition-{file_label(film)}_desc-{kind}_bold"
            name = f"{stem}.npy"
            if space.kind == "volume" and study == "runs":
                path = save_map(space, np.load(path, "r"), output_path(stem), 0.0)[0]
                name = path.name
            files[name], table.loc[row, "path"] = path, name
            if fitted:
                fit = tuple(fitted_on or fitted.template)
                origin = Origin(film in fit, fit, fitted.components, film in (adjoining or ()))
                write_origin(
                    sidecar := output_path(f"{stem}.json"), origin, trs[row] if trs else None
                )
                files[sidecar.name] = sidecar
        files[f"{study}.tsv"] = save_output(study, table)
    return {"files": {f"aligned/{name}": path for name, path in files.items()}}
