"""The annotations of a step's inputs. A file is checked and read before the step gets it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NewType

import numpy as np

from natflow.io._json import read_json
from natflow.io._tables import read_result_table
from natflow.spaces._atlas import Atlas, read_atlas
from natflow.spaces._space import Space, read_space


class MisfitError(ValueError):
    """A file is not of the kind wanted; the text says what it is instead."""


@dataclass(frozen=True)
class FileKind:
    """What an input's file must hold.

    ``ndim`` are the numbers of axes that an array may have. Inputs that count their ``features``
    must agree with each other.
    """

    needs: str
    suffix: str
    read: Callable[[Path], Any]
    ndim: tuple[int, ...] = ()
    features: Callable[[Any], int] | None = None
    keeps_path: bool = False

    def open(self, path: Path) -> Any:
        """Return the file's content, or raise MisfitError."""
        where = f"{path.name} from {path.parent.name}"
        if path.suffix != self.suffix:
            raise MisfitError(f"the file {where}")
        try:
            value = self.read(path)
        except (LookupError, ValueError, EOFError) as error:
            raise MisfitError(f"{where}, which holds something else") from error
        if self.ndim and value.ndim not in self.ndim:
            raise MisfitError(f"{describe_shape(value.shape)} ({where})")
        return value


@dataclass(frozen=True)
class Bounds:
    """Limits of a number, as in ``Annotated[int, Bounds(1)]``; ``above`` excludes the lower."""

    low: float | None = None
    high: float | None = None
    above: bool = False


def describe_shape(shape: tuple[int, ...]) -> str:
    """Return an array's shape in words."""
    if len(shape) < 2:
        return f"one row of {shape[0]:,} values" if shape else "a single number"
    return f"an array of {' x '.join(f'{n:,}' for n in shape)} values"


def _mapped(path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r")


def _archive(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return dict(archive)


def _width(array: np.ndarray) -> int:
    return int(array.shape[-1])


_SERIES = ("a time x feature series", ".npy", _mapped, (2,), _width)

Series = Annotated[np.ndarray, FileKind(*_SERIES)]
# For lists of any length: thousands of open series would exhaust the file descriptors.
SeriesFile = Annotated[Path, FileKind(*_SERIES, keeps_path=True)]
Map = Annotated[np.ndarray, FileKind("a map: one value per feature", ".npy", np.load, (1,), _width)]
Maps = Annotated[
    np.ndarray, FileKind("a map, or a row for each of several", ".npy", np.load, (1, 2), _width)
]
Array = Annotated[np.ndarray, FileKind("an array (.npy)", ".npy", _mapped)]
FromNpz = Annotated[dict[str, np.ndarray], FileKind("named arrays (.npz)", ".npz", _archive)]
FromJson = Annotated[Any, FileKind("a .json file", ".json", read_json)]
FromTable = Annotated[Any, FileKind("a table (.tsv)", ".tsv", read_result_table)]

# A mesh that comes with nilearn, by name, or a file, whose path is made absolute.
MeshName = NewType("MeshName", str)

Count = Annotated[int, Bounds(1)]
Positive = Annotated[float, Bounds(0.0, above=True)]
Rate = Annotated[float, Bounds(0.0, 1.0)]

# A column of the participants table, {subject: value}, or a value for each subject in order.
Score = Annotated[Any, "score"]

# For each input that has a file per run: each run's subject, condition and group. Flow sets it.
RunLabels = dict[str, list[dict[str, Any]]]

KINDS_BY_TYPE: dict[Any, FileKind] = {
    Path: FileKind("a file", "", Path),
    Space: FileKind(
        "a space, such as flow.space", ".npz", read_space, (), lambda space: space.n_features
    ),
    Atlas: FileKind(
        "an atlas, such as flow.atlas", ".npz", read_atlas, (), lambda atlas: len(atlas.labels)
    ),
}
