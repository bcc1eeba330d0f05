"""A results folder as Python objects, each read when it is asked for."""

import base64
import difflib
import html
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from natflow._errors import InputError
from natflow.io._json import read_json
from natflow.io._outputs import read_summary
from natflow.io._settings_file import settings_from_toml
from natflow.io._tables import read_result_table
from natflow.results._maps import BrainMap, maps_by_name

_Item = TypeVar("_Item")


class _Shelf(Mapping[str, _Item]):
    """Named things that are opened on demand; a wrong name is answered with the right ones."""

    def __init__(self, what: str, sources: Mapping[str, Any], read: Callable[[Any], _Item]) -> None:
        self._what, self._sources, self._read = what, sources, read

    def __getitem__(self, name: str) -> _Item:
        if name not in self._sources:
            near = difflib.get_close_matches(str(name), self._sources, 12, 0)
            raise KeyError(
                f"there is no {self._what} {name!r}; there are: {', '.join(near) or 'none'}"
            )
        return self._read(self._sources[name])

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._sources)

    def __repr__(self) -> str:
        return f"<{self._what}s: {', '.join(self._sources)}>"


class StoredFigure:
    """A figure of the report, which a notebook shows.

    Attributes
    ----------
    path : Path
        The PNG file. An SVG file of the same name lies beside it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def draw(self, **changes: Any) -> Any:
        """Draw the figure again, as a matplotlib figure to edit and save.

        Parameters
        ----------
        **changes
            Inputs of the step that drew it, such as a brain map's ``title`` and ``vmax``.
        """
        from natflow.interfaces._recipe import follow_recipe

        if not (recipe := self.path.parent / "sources" / f"{self.path.stem}.zip").is_file():
            raise InputError(
                f"{self.path}: was stored without what it was drawn from; plot the results' maps "
                "or tables instead"
            )
        return follow_recipe(recipe, changes)

    def _repr_png_(self) -> bytes:
        return self.path.read_bytes()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<figure {self.path}>"


def _open_file(path: Path) -> Any:
    readers: dict[str, Callable[[Path], Any]] = {
        ".npy": lambda file: np.load(file)[()],  # a single number comes as one
        ".tsv": read_result_table,
        ".json": read_json,
        ".png": StoredFigure,
    }
    return readers.get(path.suffix, Path)(path)


class StepResults(_Shelf[Any]):
    """A step's outputs, as attributes or by name. Those of ``flow.each`` have a row per run."""

    def __init__(self, folder: Path, record: Mapping[str, Any]) -> None:
        self._folder, self._record = folder, record
        super().__init__("output", record["outputs"], self._open)

    def _open(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self._open(item) for item in stored]
        if "items" in stored:
            return {key: self._open(item) for key, item in stored["items"].items()}
        return _open_file(self._folder / stored["file"]) if "file" in stored else stored["value"]

    def __getattribute__(self, name: str) -> Any:
        # An output may be called "values" or "items", as a mapping's methods are.
        if not name.startswith("_") and name in self._sources:
            return self[name]
        return super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._record["too_large"]:
            raise AttributeError(f"{name!r} was too large to keep from a step between others")
        raise AttributeError(f"there is no output {name!r}; there are: {', '.join(self._sources)}")

    def __dir__(self) -> list[str]:
        return [*self._sources, "runs"]

    @property
    def runs(self) -> Any:
        """A data frame of the subject, condition and group of each run that the step was given."""
        import pandas as pd

        return pd.DataFrame(self._record["runs"]).dropna(axis="columns", how="all")


class Results:
    """A results folder. ``results["name"]`` gives the outputs of a Flow's step.

    Attributes
    ----------
    folder : Path
    summary : dict
        The contents of ``summary.json``.
    headline : str
        The main finding.
    tables : mapping of str to DataFrame
    maps : mapping of str to BrainMap
        Each has ``values`` (an array), ``image`` (nibabel or nilearn), ``table`` and ``files``.
    figures : mapping of str to figure
        Each shows in a notebook, has a ``path``, and can be drawn again by ``draw()``.
    steps : mapping of str to outputs
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = folder = Path(folder).expanduser().absolute()
        self.summary = read_summary(folder)
        self.headline: str = self.summary.get("headline", "")
        tables, figures = (
            {
                path.name.removesuffix(ending): path
                for path in sorted(folder.glob(f"{sub}/*{ending}"))
            }
            for sub, ending in (("tables", ".tsv"), ("figures", ".png"))
        )
        self.tables = _Shelf("table", tables, read_result_table)
        self.figures = _Shelf("figure", figures, StoredFigure)
        self.maps = _Shelf("map", maps_by_name(folder.glob("maps/[!.]*")), BrainMap)
        steps = self.summary.get("steps", {}) if self.summary.get("command") == "flow" else {}
        self.steps = _Shelf("step", steps, lambda record: StepResults(folder, record))

    @property
    def report(self) -> Path:
        """The path of the HTML report."""
        return self.folder / "report.html"

    @property
    def methods(self) -> str:
        """The methods paragraph and its references, in Markdown."""
        return (self.folder / "methods.md").read_text(encoding="utf-8")

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the analysis ran with."""
        return settings_from_toml((self.folder / "settings.toml").read_text(encoding="utf-8"))

    def __getitem__(self, step: str) -> StepResults:
        return self.steps[step]

    def __contains__(self, step: str) -> bool:
        return step in self.steps

    def __iter__(self) -> Iterator[str]:
        return iter(self.steps)

    def _contents(self) -> dict[str, str]:
        shelves = {name: getattr(self, name) for name in ("steps", "tables", "maps", "figures")}
        return {name: ", ".join(shelf) for name, shelf in shelves.items() if shelf}

    def __repr__(self) -> str:
        listed = [f"  .{name}: {names}" for name, names in self._contents().items()]
        return "\n".join([f"<Results in {self.folder}>", self.headline, *listed])

    def _repr_html_(self) -> str:
        texts = ["The data are simulated."] * bool(self.summary.get("simulated"))
        texts += self.summary.get("notices", [])
        parts = [f"<p><b>{html.escape(self.headline)}</b></p>"]
        parts += [f"<p>{html.escape(text)}</p>" for text in texts]
        for name, figure in list(self.figures.items())[:1]:
            data = base64.b64encode(figure.path.read_bytes()).decode()
            parts.append(
                f'<img width="700" alt="{html.escape(name)}" src="data:image/png;base64,{data}">'
            )
        for name, names in self._contents().items():
            parts.append(f"<details><summary>.{name}</summary>{html.escape(names)}</details>")
        return "\n".join(parts)


def load_results(folder: str | Path) -> Results:
    """Open the results folder of any command or Flow, of this release or an earlier one.

    Parameters
    ----------
    folder : path

    Raises
    ------
    InputError
        The folder holds no finished results.

    Examples
    --------
    >>> results = natflow.load_results("out")
    >>> results.tables["condition-film_subjects"]
    >>> nilearn.plotting.plot_stat_map(results.maps["condition-film_stat-isc"].image)
    """
    return Results(folder)
