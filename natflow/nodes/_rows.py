"""Input that is rows of values: one for each run, or each run's own rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import FileKind
from natflow.interfaces._node import DataSize

# What a step on rows assumes until it is told a size.
USUAL_ROWS = DataSize(runs=40, volumes=300, features=1000)

RowsFile = Annotated[
    Path,
    FileKind(
        "one row of values, or rows x features",
        ".npy",
        lambda path: np.load(path, mmap_mode="r"),
        (0, 1, 2),
        lambda array: np.atleast_1d(array).shape[-1],
        keeps_path=True,
    ),
]


def read_rows(files: list[Path]) -> np.ndarray:
    """Return the files' rows, one below the other."""
    return np.concatenate([np.atleast_2d(np.load(file)) for file in files])


def rows_gb(size: DataSize) -> float:
    """Return the gigabytes of the rows as float64, whether they are volumes or runs' edges."""
    edges = size.features**2 / 2 if size.features <= 5000 else 0
    return 8e-9 * size.runs * max(size.volumes * size.features, edges)


@contextmanager
def refusing() -> Iterator[None]:
    """Report what a method refuses as bad input to the running step."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{Path.cwd().name}: {error}") from None
