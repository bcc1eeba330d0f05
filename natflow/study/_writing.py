"""A study as a table that can be edited."""

import os
from collections.abc import Sequence
from pathlib import Path

from natflow._errors import InputError
from natflow.io._tables import write_table
from natflow.study._run import Run
from natflow.study._table import FILE_COLUMNS, FORMAT_VERSION

_ALWAYS = ("subject", "condition", "run", "path", "tr", "start", "stop", "volumes_in_file")


def write_study_table(path: Path, runs: Sequence[Run], simulated: bool = False) -> None:
    """Write a row for each run. Paths below the table's folder are relative, others absolute."""
    import pandas as pd

    path = Path(os.path.abspath(os.path.expanduser(path)))

    def cell(run: Run, column: str) -> object:
        if column == "volumes_in_file":
            return run.info.n_volumes if run.info else None
        value = getattr(run, column)
        if isinstance(value, Path) and value.is_relative_to(path.parent):
            value = value.relative_to(path.parent)
        return str(value) if isinstance(value, Path) else value

    columns = dict.fromkeys((*_ALWAYS, "group", *FILE_COLUMNS))
    cells = {column: [cell(run, column) for run in runs] for column in columns}
    table = pd.DataFrame({c: v for c, v in cells.items() if c in _ALWAYS or any(v)}, dtype=object)
    if simulated:
        table["simulated"] = "yes"
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_table(partial, table.assign(format_version=FORMAT_VERSION))
        if os.path.lexists(path) and path.read_bytes() != partial.read_bytes():
            raise InputError(f"{path}: exists, and may have been edited; name another file")
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()
