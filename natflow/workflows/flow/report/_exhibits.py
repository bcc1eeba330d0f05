"""Maps, figures and tables of a step's arrays, chosen by what the step says that they are."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from natflow.interfaces._kinds import Array
from natflow.interfaces._outputs import Outputs, output_path, save_output
from natflow.interfaces._step import step
from natflow.methods.connectivity._connectivity import edge_matrix
from natflow.report._findings import feature_names
from natflow.spaces._maps import save_map
from natflow.spaces._space import Space

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_MAPS = 6
_MOST_WRITTEN_VALUES = 50_000_000
_MOST_COLUMNS = 12
_MOST_LISTED = 1000


def _place(width: int, spaces: Sequence[Space]) -> tuple[Space | None, bool]:
    """Return the space that has this many features, or else this many pairs of them."""
    for is_edges in (False, True):
        for space in spaces:
            n = space.n_features
            if width == (n * (n - 1) // 2 if is_edges else n):
                return space, is_edges
    return None, False


def _significant(arrays: Mapping[str, np.ndarray], spaces: Sequence[Space]) -> "DataFrame":
    """Return the strongest of a test's significant features or edges, by name."""
    import pandas as pd

    found = np.flatnonzero(arrays["significant"])
    strength = arrays.get("statistic", arrays["thresholded"])
    found = found[np.argsort(-np.abs(strength[found]), kind="stable")][:_MOST_LISTED]
    table, (space, is_edges) = pd.DataFrame({"index": found}), _place(len(strength), spaces)
    if space is not None and is_edges:
        for side, ends in zip(("from", "to"), np.triu_indices(space.n_features, 1), strict=True):
            table[side] = feature_names(space, ends[found])
    elif space is not None:
        table["where"] = feature_names(space, found)
    for name in ("isc", "effect", "statistic", "p", "q"):
        if name in arrays and arrays[name].shape == strength.shape:
            table[name] = arrays[name][found]
    return table


def _by_run(runs: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]) -> "DataFrame":
    import pandas as pd

    table = pd.DataFrame(runs).dropna(axis="columns", how="all")
    for name, values in arrays.items():
        if values.ndim == 1:
            table[name] = values
        for column in range(min(values.shape[1], _MOST_COLUMNS) if values.ndim == 2 else 0):
            table[f"{name}_{column + 1}"] = values[:, column]
    return table


@step({"figure": "The figure."})
def map_figure(
    values: Array, space: Space, title: str = "", label: str = "", vmax: float | None = None
) -> Outputs:
    """Draw maps on the brain, or edges as matrices."""
    from natflow.report._brain import draw_maps
    from natflow.report._matrices import draw_matrices

    look: dict[str, Any] = {"title": title, "label": label, "vmax": vmax}
    if values.shape[1] != space.n_features:
        return {"figure": draw_matrices(edge_matrix(values), space.names, **look)}
    return {"figure": draw_maps(np.array(values, np.float32), space, **look)}


def _draw(name: str, values: np.ndarray, space: Space, per_run: bool) -> str:
    """Run map_figure in a folder of its own, which also leaves its vector copy and its recipe."""
    title, maps = name.replace("_", " "), np.atleast_2d(values)
    if per_run:
        known = np.isfinite(maps).sum(axis=0)
        maps = (np.nansum(maps, axis=0) / np.where(known, known, np.nan))[None]
        title += ", mean over runs"
    elif len(maps) > _MOST_MAPS:
        title, maps = f"{title}, the first {_MOST_MAPS} of {len(maps)}", maps[:_MOST_MAPS]
    (folder := output_path(f"{name}_figure")).mkdir()
    files = {"values": save_output(f"{name}_drawn", maps.astype(np.float32))}
    files["space"] = save_output(f"{name}_space", space)
    return map_figure(title=title, **files).interface.run(cwd=str(folder)).outputs.figure


def exhibits(
    about: Mapping[str, Any], outputs: Mapping[str, Any], spaces: Sequence[Space]
) -> dict[str, str]:
    """Write a step's maps, figures and tables, and return them by their names in the results."""
    owner, per_run, runs = about["name"], about["per_run"], about["runs"]
    files: dict[str, str] = {}
    arrays = {
        name: np.load(path, mmap_mode="r")
        for name, path in outputs.items()
        if isinstance(path, str) and path.endswith(".npy")
    }
    rows: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        # Of a user's function, only the shape tells.
        role = about["roles"].get(name) if about["summary"] else None
        if not values.ndim or values.dtype.kind not in "biuf":
            continue
        space, is_edges = _place(values.shape[-1], spaces)
        is_flat = values.ndim == 1 + per_run
        if role == "RowOutput" or (per_run and values.ndim == 1):
            rows |= {name: values} if len(values) == len(runs) else {}
        elif space and (role in ("MapOutput", "DrawnMap") or (role is None and is_flat)):
            if not is_edges and values.ndim <= 2 and values.size <= _MOST_WRITTEN_VALUES:
                outside = float(name in ("p", "q", "p_uncorrected"))
                written = save_map(space, values, output_path(f"{owner}_{name}_statmap"), outside)
                files |= {f"maps/{path.name}": str(path) for path in written}
            if role != "MapOutput" and values.ndim <= 2 and np.nan_to_num(values).any():
                files[f"figures/{owner}_{name}.png"] = _draw(name, values, space, per_run)
    if rows:
        files[f"tables/{owner}_runs.tsv"] = save_output("runs", _by_run(runs, rows))
    found = arrays.get("significant", np.zeros(0))
    if about["summary"] and not per_run and found.ndim == 1 and found.any():
        table = _significant(arrays, spaces)
        files[f"tables/{owner}_significant.tsv"] = save_output("significant_rows", table)
    return files
