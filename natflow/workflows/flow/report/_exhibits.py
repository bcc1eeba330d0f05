"""Maps, figures and tables of a step's arrays, chosen by what the step says that they are."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from natflow.interfaces._outputs import output_path, save_output
from natflow.methods.connectivity._connectivity import edge_matrix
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


def _feature_names(space: Space, features: np.ndarray) -> list[str]:
    if space.names:
        return [space.names[feature] for feature in features]
    if (points := space.coordinates()) is None:
        return [str(feature + 1) for feature in features]
    return [f"({x:.0f}, {y:.0f}, {z:.0f})" for x, y, z in points[features]]


def _significant(arrays: Mapping[str, np.ndarray], spaces: Sequence[Space]) -> "DataFrame":
    """Return the strongest of a test's significant features or edges, by name."""
    import pandas as pd

    found = np.flatnonzero(arrays["significant"])
    strength = arrays.get("statistic", arrays["thresholded"])
    found = found[np.argsort(-np.abs(strength[found]), kind="stable")][:_MOST_LISTED]
    table, (space, is_edges) = pd.DataFrame({"index": found}), _place(len(strength), spaces)
    if space is not None and is_edges:
        for side, ends in zip(("from", "to"), np.triu_indices(space.n_features, 1), strict=True):
            table[side] = _feature_names(space, ends[found])
    elif space is not None:
        table["where"] = _feature_names(space, found)
    for name in ("isc", "effect", "statistic", "p", "q"):
        if name in arrays:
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


def _figure(name: str, values: np.ndarray, space: Space, is_edges: bool, per_run: bool) -> Any:
    from natflow.report._brain import draw_maps
    from natflow.report._matrices import draw_matrices

    title, maps = name.replace("_", " "), np.atleast_2d(values)
    if per_run:
        known = np.isfinite(maps).sum(axis=0)
        maps = (np.nansum(maps, axis=0) / np.where(known, known, np.nan))[None]
        title += ", mean over runs"
    elif len(maps) > _MOST_MAPS:
        title, maps = f"{title}, the first {_MOST_MAPS} of {len(maps)}", maps[:_MOST_MAPS]
    if is_edges:
        return draw_matrices(edge_matrix(maps), space.names, title=title)
    return draw_maps(maps.astype(np.float32), space, title=title)


def exhibits(
    about: Mapping[str, Any], outputs: Mapping[str, Any], spaces: Sequence[Space]
) -> dict[str, str]:
    """Write a step's maps, figures and tables, and return them by their names in the results."""
    from natflow.report._style import house_style

    step, per_run, runs = about["name"], about["per_run"], about["runs"]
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
                written = save_map(space, values, output_path(f"{step}_{name}_statmap"), outside)
                files |= {f"maps/{path.name}": str(path) for path in written}
            if role != "MapOutput" and values.ndim <= 2 and np.nan_to_num(values).any():
                with house_style():
                    figure = _figure(name, values, space, is_edges, per_run)
                    files[f"figures/{step}_{name}.png"] = save_output(f"{name}_drawn", figure)
    if rows:
        files[f"tables/{step}_runs.tsv"] = save_output("runs", _by_run(runs, rows))
    if about["summary"] and not per_run and np.any(arrays.get("significant", False)):
        table = _significant(arrays, spaces)
        files[f"tables/{step}_significant.tsv"] = save_output("significant_rows", table)
    return files
