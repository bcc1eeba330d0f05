"""Steps that find a study's space and read runs, masks and atlases into it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from natflow.interfaces._kinds import MeshName
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import MapOutput, Outputs, stream_series
from natflow.interfaces._step import step, takes_run
from natflow.io._volume_files import image_files
from natflow.spaces._atlas import Atlas, place_atlas
from natflow.spaces._atlas_files import atlas_files, read_atlas_file
from natflow.spaces._definition import defining_runs, find_space
from natflow.spaces._masks import read_mask, with_partner
from natflow.spaces._mesh import BUNDLED, mesh_files
from natflow.spaces._series import (
    SeriesInfo,
    inspect_series,
    is_stored_series,
    series_blocks,
    series_files,
)
from natflow.spaces._space import Space
from natflow.study._run import Run

# Reading this many values takes less time than starting a job.
_SMALL_VALUES = 5_000_000
_VALUES_PER_MINUTE = 1e9


def _absolute(path: str | Path) -> Path:
    return Path(path).expanduser().absolute()


def mesh_companions(surface: str | None) -> list[Path]:
    """Return all the files of a user's mesh."""
    if surface is None or surface in BUNDLED:
        return []
    return [path for pair in mesh_files(surface).values() for path in pair]


def _of_runs(runs: Sequence[Run | str | Path], mask: Any = None, **inputs: Any) -> Outputs:
    """Keep of a study's runs, or of files, those that decide the space."""
    paths = [_absolute(run.path if isinstance(run, Run) else run) for run in runs]
    info = runs[0].info if isinstance(runs[0], Run) else inspect_series(paths[0])
    own = [run.mask for run in runs if isinstance(run, Run) and run.mask and not mask]
    masks = inputs.get("run_masks")
    if masks is None and len(own) == len(runs) and info.kind == "volume":
        masks = list(dict.fromkeys(own))
    if info.is_array and info.names and isinstance(runs[0], Run):
        return {"runs": paths[:1], "parcels": list(info.names), "info": info}
    paths = list(dict.fromkeys(defining_runs(paths, info, has_mask=bool(mask or masks))))
    return {"runs": paths, "run_masks": masks, "info": info}


def _space_companions(
    info: SeriesInfo | None, runs: Any, mask: Any, run_masks: Any, surface: str | None
) -> list[Path]:
    files = mesh_companions(surface)
    if info is not None:
        for path in map(Path, runs):
            own = inspect_series(path) if info.other_files else info
            files += [file for file in series_files(path, own) if file != path]
        for path in map(Path, [mask] if mask else run_masks or ()):
            others = image_files(path) if info.kind == "volume" else with_partner(path)
            files += [file for file in others if file != path]
    return files


def _space_needs(runs: Any, mask: Any, run_masks: Any, info: SeriesInfo | None = None) -> Needs:
    if info is None:
        return Needs(0.3, 1)
    count = len(runs) + (1 if mask else len(run_masks or ()))
    is_small = count <= 2 or count * info.n_volumes * info.n_features <= _SMALL_VALUES
    reading = reading_needs(runs[0], info)
    return Needs(0.15 + reading.gb, 0.1 + count / 100, small=is_small and reading.gb < 0.3)


@takes_run("runs", _of_runs)
@step({"space": "Where the features lie."}, needs=_space_needs, companions=_space_companions)
def define_space(
    runs: list[Path],
    mask: Path | None = None,
    run_masks: list[Path] | None = None,
    surface: MeshName | None = None,
    parcels: list[str] | None = None,
) -> Outputs:
    """Find the features that the runs share; ``flow.space`` is this node's output.

    They are those in ``mask``; or those in at least half of the runs' own masks; or else those
    that carry signal.

    Parameters
    ----------
    runs
        A study's runs, or files. With a mask, or for arrays and CIFTI, one is enough.
    mask
        Keep the features inside this mask.
    run_masks
        Without a mask, keep what lies in half of these.
    surface
        The mesh of surface runs: fsaverage5, or a hemisphere's mesh file.
    parcels
        For tables with a header, the columns to read; by default, all that any run has.

    Examples
    --------
    >>> space = flow.add(nodes.define_space(flow.study.runs, mask=mask, name="masked"))
    """
    return {"space": find_space(runs, mask, run_masks or [], surface, parcels or ())}


def inputs_of_run(run: Run, path: Any = None, **_: Any) -> Outputs:
    """Return the inputs with which a step reads a study's run."""
    kept = {"name": f"load_run_{run.label}", "start": run.start, "stop": run.stop}
    return kept if path else {**kept, "path": run.path, "info": run.info}


def run_partners(path: str | None, info: SeriesInfo | None) -> list[Path]:
    """Return the other files of a run, such as its second hemisphere."""
    files = series_files(Path(path), info or inspect_series(Path(path))) if path else ()
    return [file for file in files if str(file) != path]


def reading_needs(path: str | None, info: SeriesInfo | None = None) -> Needs:
    """Return what it takes to read a run."""
    if path is None:
        return Needs(0.5, 1)
    info = info or inspect_series(Path(path))
    values = info.n_volumes * info.n_features
    is_streamed = info.kind == "volume" or info.format in ("npy", "cifti")
    is_quick = info.format == "npy" or (values <= _SMALL_VALUES and is_streamed)
    return Needs(
        0.15 if is_streamed else 0.15 + 2e-8 * values,
        0.02 + values / _VALUES_PER_MINUTE * (1 if is_streamed else 10),
        small=values <= (4 * _SMALL_VALUES if is_quick else _SMALL_VALUES / 25),
    )


@takes_run("run", inputs_of_run)
@step({"series": "The time x feature series."}, needs=reading_needs, companions=run_partners)
def load_run(path: Path, space: Space, start: int = 0, stop: int | None = None) -> Outputs:
    """Read one run, in any format, as a float32 time x feature array.

    A study's ``run`` sets ``path``, ``start``, ``stop`` and the node's name. A .npy file that
    needs no change is used where it lies.

    Parameters
    ----------
    path
        The run; for GIFTI and MGH either hemisphere.
    space
        From ``define_space``.
    start, stop
        The volumes to keep, from 0 and ``stop`` excluded; by default all.

    Examples
    --------
    >>> unprepared = flow.each(nodes.load_run(name="raw"), run=flow.runs)
    """
    stop = inspect_series(path).n_volumes if stop is None else stop
    if is_stored_series(path, space, start, stop):
        return {"series": path}
    blocks = series_blocks(path, space, start, stop)
    return {"series": stream_series(blocks, stop - start, space.n_features)}


@step(
    {"selected": MapOutput("True at the features inside the mask.")},
    needs=Needs(0.2, small=True),
    companions=lambda mask: with_partner(Path(mask)) if mask else (),
)
def load_mask(mask: Path, space: Space) -> Outputs:
    """Read a mask, on any grid, as a boolean map of the space's features.

    Parameters
    ----------
    mask
        An image on any grid, a surface map, or a list of 0 and 1.
    space
        From ``define_space``.

    Examples
    --------
    >>> inside = flow.add(nodes.load_mask(mask=mask))
    """
    return {"selected": read_mask(mask, space)}


@step(
    {
        "atlas": "Each feature's region.",
        "parcels": "The space whose features are the regions, placed on the brain.",
        "parcel_atlas": "The atlas for that space.",
    },
    needs=Needs(0.3, small=True),
    companions=lambda path, labels: (
        atlas_files(Path(path), labels and Path(labels)) if path else ()
    ),
)
def load_atlas(path: Path, space: Space, labels: Path | None = None) -> Outputs:
    """Read an atlas onto the space's features; for parcel data, place the parcels on the brain.

    Parameters
    ----------
    path
        A label volume on any grid, .annot, .label.gii or .dlabel.nii.
    space
        From ``define_space``.
    labels
        The regions' names, if they are not in or beside the atlas.

    Examples
    --------
    >>> regions = flow.add(nodes.load_atlas(path=atlas, name="regions"))
    """
    atlas, parcels = place_atlas(read_atlas_file(path, labels), space)
    one_each = Atlas(np.arange(parcels.n_features), parcels.names)
    return {"atlas": atlas, "parcels": parcels, "parcel_atlas": one_each}
