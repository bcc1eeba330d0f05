"""What every interface shares: version, hashing, thread limit and output paths."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from nipype.interfaces.base import (
    File,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from natflow._version import __version__
from natflow.interfaces._interface import StepInputs
from natflow.interfaces._outputs import stream_series
from natflow.interfaces._threads import limit_threads
from natflow.io._json import write_json
from natflow.spaces._space import Space, write_space

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def input_file(desc: str, mandatory: bool = True) -> Any:
    """Return the trait of an existing file."""
    return File(exists=True, resolve=True, desc=desc, **({"mandatory": True} if mandatory else {}))


def input_files(desc: str, mandatory: bool = True) -> Any:
    """Return the trait of a list of existing files."""
    extra = {"mandatory": True} if mandatory else {}
    return traits.List(File(exists=True, resolve=True), desc=desc, **extra)


def output_file(desc: str) -> Any:
    """Return the trait of a file that a step writes."""
    return File(exists=True, desc=desc)


class StepOutputs(TraitedSpec):
    pass


class Step(SimpleInterface):
    """An interface that reads files, calls one method and writes files: define ``_compute``."""

    # Raise this when a step's result changes within a release.
    _revision: ClassVar[int] = 0

    def __init__(self, **inputs: Any) -> None:
        """Set the inputs; None leaves one undefined."""
        given = {
            name: list(value) if isinstance(value, tuple) and self._takes_list(name) else value
            for name, value in inputs.items()
            if value is not None
        }
        super().__init__(version=f"{__version__}+{self._revision}", **given)

    @classmethod
    def _takes_list(cls, name: str) -> bool:
        trait = cls.input_spec.class_traits().get(name)
        return trait is not None and trait.is_trait_type(traits.List)

    def _compute(self) -> dict[str, Any]:
        """Do the work and return the outputs by name."""
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        self._folder = Path(runtime.cwd)
        # Nipype would store every variable, secrets included, with each result.
        runtime.environ = {}
        with limit_threads(self.inputs.num_threads):
            self._results.update(self._compute())
        return runtime

    def _optional(self, name: str) -> Any:
        """Return an input's value, or None if it is not set."""
        value = getattr(self.inputs, name)
        return value if isdefined(value) else None

    def _path(self, name: str) -> Path:
        """Return where to write the output file ``name``."""
        return self._folder / name

    def _save_array(self, name: str, array: np.ndarray) -> str:
        np.save(path := self._path(f"{name}.npy"), array, allow_pickle=False)
        return str(path)

    def _create_array(self, name: str, shape: tuple[int, ...], dtype: Any = np.float32) -> Any:
        """Return a new array of zeros, mapped to the output file ``name``.npy."""
        array = np.lib.format.open_memmap(path := self._path(f"{name}.npy"), "w+", dtype, shape)
        # Claim the room now: writing to a map on a full disk kills the process without a word.
        if hasattr(os, "posix_fallocate"):
            with path.open("r+b") as file:
                try:
                    os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
                except OSError as error:
                    if error.errno in (errno.ENOSPC, errno.EDQUOT):
                        raise
        return array

    def _save_arrays(self, name: str, /, **arrays: Any) -> str:
        np.savez(path := self._path(f"{name}.npz"), **arrays)
        return str(path)

    def _save_json(self, name: str, data: Any) -> str:
        write_json(path := self._path(f"{name}.json"), data)
        return str(path)

    def _save_table(self, name: str, table: "DataFrame") -> str:
        from natflow.io._tables import write_table

        write_table(path := self._path(f"{name}.tsv"), table)
        return str(path)


class FigureOutputs(StepOutputs):
    figure = output_file("the figure (.png)")


class FigureStep(Step):
    """A step whose output is one figure: define ``_draw``."""

    output_spec = FigureOutputs

    def _draw(self) -> "Figure":
        raise NotImplementedError

    def _compute(self) -> dict[str, Any]:
        from natflow.report._style import house_style, save_figure

        with house_style():
            save_figure(self._draw(), path := self._path("figure.png"))
        return {"figure": str(path)}


__all__ = ["StepInputs"]


class SpaceStep(Step):
    """A step that reads or writes spaces and series."""

    def _optional_path(self, name: str) -> Path | None:
        return None if (value := self._optional(name)) is None else Path(value)

    def _save_space(self, name: str, space: Space) -> str:
        write_space(path := self._path(f"{name}.npz"), space)
        return str(path)

    def _save_series(self, blocks: Iterable[np.ndarray], n_volumes: int, n_features: int) -> str:
        return str(stream_series(blocks, n_volumes, n_features))


class SeriesOutputs(StepOutputs):
    series = output_file("float32 time x feature array (.npy)")
