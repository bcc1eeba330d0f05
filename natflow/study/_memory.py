"""A study that is given as a data frame or as arrays, written out as files that steps can read."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import column_key, write_table
from natflow.methods.series._axes import subject_series
from natflow.study._study import Study

if TYPE_CHECKING:
    from pandas import DataFrame

StudySource: TypeAlias = Union[Study, str, Path, "DataFrame", Mapping[str, Any]]
_FILE_COLUMNS = ("path", "file", "confounds", "events", "ratings", "mask")


def store_array(folder: Path, array: np.ndarray) -> str:
    """Write an array under a name made of its content, so that the cache knows it again."""
    digest = hashlib.sha1(f"{array.shape}{array.dtype}".encode())
    digest.update(np.ascontiguousarray(array).data)
    if not (path := folder / f"{digest.hexdigest()}.npy").exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(partial := path.with_suffix(f".{os.getpid()}.npy"), array, allow_pickle=False)
        partial.replace(path)
    return str(path)


@cache
def _scratch() -> Path:
    folder, owner = tempfile.mkdtemp(prefix="natflow-study-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _series(what: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        raise InputError(f"{what}: needs a time x feature array of numbers") from None
    if array.ndim != 2:
        raise InputError(f"{what}: needs a time x feature array, but has the shape {array.shape}")
    return array


def _rows(study: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    counts = set()
    for condition, series in study.items():
        if not isinstance(series, Mapping):
            try:
                series = subject_series(series) if isinstance(series, np.ndarray) else list(series)
            except (ValueError, TypeError) as error:
                raise InputError(f"the condition {condition!r}: {error}") from None
            counts.add(len(series))
            series = {f"sub-{number:02}": own for number, own in enumerate(series, 1)}
        for subject, own in series.items():
            yield {"subject": subject, "condition": condition, "path": own}
    if len(counts) > 1:
        raise InputError(
            "the conditions have different numbers of subjects, so it is unclear who is who; give "
            "each as {subject: time x features}"
        )


def _as_path(folder: Path, row: int, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.path.abspath(os.path.expanduser(value)) if str(value).strip() else value
    if value is None or np.ndim(value) == 0:
        return value
    return store_array(folder, _series(f"run {row + 1} of the study", value))


def on_disk(study: StudySource, folder: Path | None = None) -> Study | str | Path:
    """Return a study as it is if it is in files, and else the table that it was written to.

    Without a ``folder``, the files last as long as this process.
    """
    if isinstance(study, Study | str | os.PathLike):
        return study  # type: ignore[return-value]
    import pandas as pd

    if isinstance(study, Mapping):
        table, name = pd.DataFrame(_rows(study)), "arrays"
    elif isinstance(study, pd.DataFrame):
        table, name = study.reset_index(drop=not any(study.index.names)), "data_frame"
    else:
        raise InputError(
            "a study must be a table's or a folder's path, a data frame, or "
            f"{{condition: subjects x time x features}}, not {type(study).__name__}"
        )
    folder = folder or Path(tempfile.mkdtemp(dir=_scratch()))
    for column in table.columns:
        if column_key(str(column)) in _FILE_COLUMNS:
            table[column] = [_as_path(folder, *cell) for cell in enumerate(table[column])]
    folder.mkdir(parents=True, exist_ok=True)
    write_table(path := folder / f"{name}.tsv", table.convert_dtypes())
    return path
