"""Spaces, runs, masks and atlases."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from natflow.interfaces._node import StepNode, step_node
from natflow.nodes.spaces._loading import DefineSpace, LoadAtlas, LoadMask, LoadRun
from natflow.spaces._atlas_files import atlas_files
from natflow.spaces._definition import defining_runs
from natflow.spaces._masks import with_partner
from natflow.spaces._mesh import BUNDLED, mesh_files
from natflow.spaces._series import inspect_series, series_files
from natflow.study._run import Run

# Reading this many values takes less time than starting a job.
_SMALL_VALUES = 5_000_000
_VALUES_PER_MINUTE = 1e9


def _absolute(path: str | Path) -> Path:
    return Path(path).expanduser().absolute()


def _files(paths: Iterable[Path]) -> list[str] | None:
    return list(dict.fromkeys(map(str, paths))) or None


def mesh_inputs(surface: str | Path | None) -> tuple[str | None, list[Path]]:
    """Return a mesh's name or absolute path, and all of its files."""
    if surface is None or surface in BUNDLED:
        return surface and str(surface), []
    return str(_absolute(surface)), [path for pair in mesh_files(surface).values() for path in pair]


def define_space(
    runs: Sequence[Run | str | Path] = (), *, name: str = "define_space", **inputs: Any
) -> StepNode:
    """Find the features that the runs share.

    They are those in ``mask``; or those in at least half of the runs' own masks; or else those
    that carry signal. ``runs`` are a study's runs, or files.
    """
    if not runs:
        return step_node(DefineSpace(**inputs), name, mem_gb=0.3, minutes=1)
    paths = [_absolute(run.path if isinstance(run, Run) else run) for run in runs]
    info = runs[0].info if isinstance(runs[0], Run) else inspect_series(paths[0])
    mask = inputs.get("mask")
    own_masks = [run.mask for run in runs if isinstance(run, Run) and run.mask and not mask]
    if len(own_masks) == len(runs) and info.kind == "volume":
        inputs.setdefault("run_masks", _files(own_masks))
    masks = [_absolute(path) for path in ([mask] if mask else inputs.get("run_masks") or ())]
    paths = defining_runs(paths, info, has_mask=bool(masks))
    inputs["surface"], companions = mesh_inputs(inputs.get("surface"))
    if info.kind != "volume":
        companions += [file for path in paths for file in series_files(path, info)]
        companions += [file for path in masks for file in with_partner(path)]
    interface = DefineSpace(runs=_files(paths), companions=_files(companions), **inputs)
    count = len(paths) + len(masks)
    is_small = count <= 2 or count * info.n_volumes * info.n_features <= _SMALL_VALUES
    return step_node(interface, name, mem_gb=0.3, minutes=0.1 + count / 100, small=is_small)


def load_run(run: Run | None = None, *, name: str | None = None, **inputs: Any) -> StepNode:
    """Read one run, in any format, as a float32 time x feature array.

    A study's ``run`` sets ``path``, ``start``, ``stop`` and the node's name. A .npy file that
    needs no change is used where it lies.
    """
    if run is not None:
        name = name or f"load_run_{run.label}"
        inputs = {"path": run.path, "start": run.start, "stop": run.stop} | inputs
    if inputs.get("path") is None:
        return step_node(LoadRun(**inputs), name or "load_run", mem_gb=0.5, minutes=1)
    path = _absolute(inputs["path"])
    info = run.info if run is not None and run.path == path else inspect_series(path)
    partners = _files(file for file in series_files(path, info) if file != path)
    values = info.n_volumes * info.n_features
    is_streamed = info.kind == "volume" or info.format in ("npy", "cifti")
    is_quick = info.format == "npy" or (values <= _SMALL_VALUES and is_streamed)
    return step_node(
        LoadRun(companions=partners, **inputs),
        name or "load_run",
        mem_gb=0.15 if is_streamed else 0.15 + 2e-8 * values,
        minutes=0.02 + values / _VALUES_PER_MINUTE * (1 if is_streamed else 10),
        small=values <= (4 * _SMALL_VALUES if is_quick else _SMALL_VALUES / 25),
    )


def load_mask(*, name: str = "load_mask", **inputs: Any) -> StepNode:
    """Read a mask, on any grid, as a boolean map of the space's features."""
    if inputs.get("mask") is not None:
        inputs["companions"] = _files(with_partner(_absolute(inputs["mask"])))
    return step_node(LoadMask(**inputs), name, mem_gb=0.2, small=True)


def load_atlas(*, name: str = "load_atlas", **inputs: Any) -> StepNode:
    """Read an atlas onto the space's features; for parcel data, place the parcels on the brain."""
    if inputs.get("path") is not None:
        labels = inputs.get("labels")
        files = atlas_files(_absolute(inputs["path"]), _absolute(labels) if labels else None)
        inputs["companions"] = _files(files)
    return step_node(LoadAtlas(**inputs), name, mem_gb=0.3, small=True)
