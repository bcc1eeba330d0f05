"""What an analysis hands to the report, and the results that it describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from natflow.io._json import read_json
from natflow.io._tables import read_result_table
from natflow.spaces._space import Space

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class ReportInputs:
    """A workflow's files and facts by key, and what the study was."""

    files: Mapping[str, str]
    facts: Mapping[str, Any]
    study: Mapping[str, Any]
    _tables: dict[str, "DataFrame"] = field(default_factory=dict, init=False, repr=False)

    def __contains__(self, key: str) -> bool:
        return key in self.files or key in self.facts

    def path(self, key: str) -> Path:
        return Path(self.files[key])

    def json(self, key: str) -> Any:
        return read_json(self.files[key])

    def table(self, key: str) -> "DataFrame":
        if key not in self._tables:
            self._tables[key] = read_result_table(self.files[key])
        return self._tables[key].copy()

    def array(self, key: str) -> np.ndarray:
        return np.load(self.files[key])

    def arrays(self, key: str) -> dict[str, np.ndarray]:
        with np.load(self.files[key]) as archive:
            return dict(archive)

    def fact(self, key: str) -> Any:
        return self.facts[key]


@dataclass(frozen=True)
class Picture:
    """A PNG figure."""

    path: Path
    caption: str = ""
    # If given, the figure is shown only once this text is clicked.
    folded: str = ""


@dataclass(frozen=True)
class Explorer:
    """A viewer of an (F,) map, which can hide what is 0 in ``thresholded``. Only for voxels."""

    values: np.ndarray
    thresholded: np.ndarray | None = None


@dataclass(frozen=True)
class Tabular:
    """A table, cut to its first rows."""

    table: "DataFrame"
    caption: str = ""
    max_rows: int = 30


Block = str | Picture | Tabular | Explorer


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, figures and tables. All text is plain text."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Findings:
    """An analysis in words; ``summary`` goes into summary.json."""

    headline: str
    summary: Mapping[str, Any]
    sections: Sequence[Section] = ()
    methods: str = ""
    references: Sequence[str] = ()
    notices: Sequence[str] = field(default_factory=list)
    excluded: Sequence[tuple[str, str]] = field(default_factory=list)


def format_p(p: float | None) -> str:
    """Return ``p = 0.012``, with two significant digits."""
    return "p undefined" if p is None or np.isnan(p) else f"p = {p:.2g}"


def count(n: int, noun: str, plural: str | None = None) -> str:
    """Return ``1 subject`` or ``1,200 subjects``."""
    irregular = {"vertex": "vertices", "class": "classes"}
    return f"{n:,} {noun if n == 1 else plural or irregular.get(noun, noun + 's')}"


def feature_noun(kind: str) -> str:
    """Return what one feature of a space is called."""
    return {"volume": "voxel", "surface": "vertex", "parcels": "parcel"}.get(kind, "feature")


def listing(items: Sequence[str]) -> str:
    """Return ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def cluster_rows(table: "DataFrame") -> "DataFrame":
    """Return a cluster table without the columns that tell a reader nothing."""
    units = set(table["unit"])
    shown = table.drop(columns=["peak_feature", "sign"]).dropna(axis="columns", how="all")
    shown = shown.loc[:, (shown != "").any()] if len(shown) else shown
    if units == {"parcels"}:
        return shown.drop(columns=["cluster", "size", "unit", "n_features"]).round(
            dict.fromkeys("xyz", 0)
        )
    if len(units) == 1:
        unit = units.pop().replace("mm2", "mm²").replace("mm3", "mm³")
        shown = shown.drop(columns=["unit", "n_features"]).rename(
            columns={"size": f"size ({unit})"}
        )
    return shown.round(dict.fromkeys("xyz", 0))


def _unthresholded_blocks(results: ReportInputs, stem: str) -> list[Block]:
    blocks: list[Block] = []
    if (figure := f"figures/{stem}_desc-unthresholded.png") in results:
        caption = "The same map without a threshold. Colour here does not mean significance."
        blocks.append(Picture(results.path(figure), caption, "The unthresholded map"))
    significant = results.array(f"{stem}/significant")
    whole = results.array(key) if (key := f"{stem}/unthresholded") in results else None
    if significant.ndim == 1 and (whole is not None or np.nan_to_num(significant).any()):
        blocks.append(Explorer(significant if whole is None else whole, significant))
    return blocks


def cluster_blocks(results: ReportInputs, stem: str, caption: str, colours: str = "") -> list[Any]:
    """Return the figure and table of a map that `CommandFlow.deliver_clusters` delivered."""
    clusters = results.table(f"tables/{stem}_clusters.tsv")
    noun = feature_noun(results.study["kind"])
    whole = _unthresholded_blocks(results, stem)
    if clusters.empty:
        return [f"{caption} No {noun} passes.", *whole]
    extent = count(int(clusters["n_features"].sum()), noun)
    if noun == "parcel":
        clusters = clusters.sort_values("peak", key=abs, ascending=False)
    else:
        extent += f" in {count(len(clusters), 'cluster')}"
    return [
        Picture(results.path(f"figures/{stem}.png"), f"{caption} {colours}".strip()),
        *whole,
        Tabular(cluster_rows(clusters), f"{extent}.", max_rows=12),
    ]


def feature_names(space: Space, features: np.ndarray) -> list[str]:
    """Return parcels' names, or else the features' coordinates or numbers."""
    if space.names:
        return [space.names[feature] for feature in features]
    if (points := space.coordinates()) is None:
        return [str(feature + 1) for feature in features]
    return [f"({x:.0f}, {y:.0f}, {z:.0f})" for x, y, z in points[features]]
