"""The files that go with a figure: its vector copy, and what it was drawn from."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step


def beside_figure(name: str, file: str | Path) -> dict[str, Path]:
    """Return the files that lie beside a PNG figure, by their names in the results folder."""
    place, file = PurePosixPath(name), Path(file)
    found = {
        place.with_suffix(".svg"): file.with_suffix(".svg"),
        place.parent / "sources" / f"{place.stem}.zip": file.with_suffix(".zip"),
    }
    return {
        str(key): path for key, path in found.items() if name.endswith(".png") and path.exists()
    }


@step({"files": "The files, by their names in the results folder."}, needs=SMALL)
def figure_files(names: Sequence[str], figures: Sequence[Path]) -> Outputs:
    """List the vector copies and sources of figures."""
    beside = map(beside_figure, names, figures)
    return {"files": {name: file for files in beside for name, file in files.items()}}
