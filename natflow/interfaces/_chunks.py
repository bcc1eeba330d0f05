"""Heavy resampling, split over a few nodes."""

from typing import Any

from nipype.interfaces.base import traits

from natflow.interfaces._base import StepInputs
from natflow.methods.resampling._draws import split_range


class ChunkInputs(StepInputs):
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")
    chunk = traits.Int(0, usedefault=True, desc="which part of the work to do, from 0")
    n_chunks = traits.Int(1, usedefault=True, desc="parts that the work is split into")


def share_of(inputs: Any, n: int) -> range:
    """Return the part of 0 .. n - 1 that falls to a chunk; empty if chunks outnumber them."""
    if not 0 <= inputs.chunk < inputs.n_chunks:
        raise ValueError(f"chunk must be from 0 to {inputs.n_chunks - 1}, not {inputs.chunk}")
    parts = split_range(n, inputs.n_chunks)
    return parts[inputs.chunk] if inputs.chunk < len(parts) else range(0)
