"""Copying a workflow's results into the results folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from natflow.interfaces._hashing import digest_of
from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.io._outputs import publish_results, results_are_current


def _by_name(names: Any, files: Any, maps: Any, named_files: Any) -> dict[str, Path]:
    found = dict(zip(names, files, strict=True))
    for written in maps:
        for path in [written] if isinstance(written, str) else written:
            found[f"maps/{Path(path).name}"] = path
    for named in named_files:
        found |= named
    return {name: Path(path) for name, path in found.items()}


def _is_not_there(inputs: Any) -> bool:
    """A cached copy counts only while the folder still holds it."""
    files = _by_name(inputs.names, inputs.files, inputs.maps, inputs.named_files)
    return not results_are_current(Path(inputs.output_dir), digest_of(files))


@step({"output_dir": "The results folder."}, needs=SMALL, redo=_is_not_there)
def publish(
    output_dir: str,
    names: Sequence[str] = (),
    files: Sequence[Path] = (),
    maps: Sequence[Any] = (),
    named_files: Sequence[dict[str, str]] = (),
) -> Outputs:
    """Copy results into a folder, all or none; an earlier run's move to ``previous/``.

    Parameters
    ----------
    output_dir
        The results folder.
    names, files
        Each file's name in the results folder, and the files.
    maps
        Files, or lists of files, to copy into ``maps/``.
    named_files
        Further files, each set as ``{name: file}``.
    """
    sources = _by_name(names, files, maps, named_files)
    publish_results(Path(output_dir), sources, digest_of(sources))
    return {"output_dir": output_dir}
