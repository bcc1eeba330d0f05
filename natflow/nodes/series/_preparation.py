"""Reading, cleaning, projecting, smoothing and parcellating a run, in one pass and one file."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from natflow._progress import tracked
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, Outputs, stream_series
from natflow.interfaces._step import step, takes_run
from natflow.methods.series._artefacts import profile_run, profiled
from natflow.methods.spaces._averaging import smoothed_blocks
from natflow.nodes.series._cleaning import Cleaning
from natflow.nodes.spaces._loading import inputs_of_run, reading_needs, run_partners
from natflow.nodes.spaces._spatial import kernel_gb, projected, region_means, space_gaussian
from natflow.spaces._atlas import read_atlas
from natflow.spaces._series import SeriesInfo, inspect_series, is_stored_series, series_blocks
from natflow.spaces._space import Space, read_space


def _needs(
    path: str | None,
    despike: bool,
    fwhm: float,
    info: SeriesInfo | None = None,
    size: DataSize = TYPICAL,
    prepared: DataSize = TYPICAL,
) -> Needs:
    reading = reading_needs(path, info)
    is_volume = info is not None and info.kind == "volume" and size == prepared
    weights = kernel_gb(size, fwhm) if fwhm and not is_volume else 0
    reshaped = prepared.run_gb * (size != prepared)
    # The run's features are only estimated when the workflow is built.
    gb = reading.gb + 0.1 + 1.25 * size.run_gb + 2 * reshaped + weights + 0.3 * despike
    minutes = reading.minutes / 4 + size.run_gb * (0.1 + 3 * despike + 10 * weights)
    small = reading.small and size.run_gb < (0.001 if despike else 0.005)
    return Needs(gb, minutes, small=small, disk_gb=prepared.run_gb)


def _fill(series: np.ndarray, blocks: Iterable[np.ndarray]) -> None:
    filled = 0
    for block in tracked(blocks, len(series), weight=len):
        series[filled : filled + len(block)] = block
        filled += len(block)
    assert filled == len(series)


@takes_run("run", inputs_of_run)
@step(
    {"series": "The prepared series.", "profile": "Its drift and its first volumes."},
    needs=_needs,
    companions=run_partners,
)
def prepare_run(
    path: Path,
    space: Space,
    start: int = 0,
    stop: int | None = None,
    despike: bool = False,
    confounds: Path | None = None,
    denoise: Sequence[str] = (),
    detrend: int = 0,
    high_pass: float = 0.0,
    scrub: float = 0.0,
    startup: int = 0,
    in_turn: bool = False,
    tr: float | None = None,
    projection: Path | None = None,
    projected_space: Path | None = None,
    fwhm: float = 0.0,
    kernel: Path | None = None,
    atlas: Path | None = None,
) -> Outputs:
    """Do the work of load_run, despike, clean, project_to_surface, smooth and parcellate."""
    stop = inspect_series(path).n_volumes if stop is None else stop
    cleaning = Cleaning(confounds, denoise, detrend, high_pass, scrub, tr, start, startup, in_turn)
    changes = despike or cleaning or projection or fwhm or atlas
    if not changes and is_stored_series(path, space, start, stop):
        return {"series": path, "profile": _profile(np.load(path, mmap_mode="r"))}
    series = np.empty((stop - start, space.n_features), np.float32)
    _fill(series, series_blocks(path, space, start, stop))
    if despike:
        from natflow.methods.series import _despiking

        _despiking.despike(series, out=series)
    if cleaning:
        cleaning.apply(series, series)
    if projection and projected_space:
        series, space = projected(series, projection), read_space(projected_space)
    if fwhm:
        smoothed = smoothed_blocks(series, space_gaussian(space, fwhm, kernel))
        if not atlas:
            return _written(smoothed, *series.shape)
        _fill(series, smoothed)
    if atlas:
        series = region_means(series, read_atlas(atlas))
    return _written([series], *series.shape)


def _written(blocks: Iterable[np.ndarray], n_volumes: int, n_features: int) -> Outputs:
    """Write each block as it is made, which lets the disk keep up, and profile them all."""
    samples = []

    def sampled() -> Iterator[np.ndarray]:
        for block in tracked(blocks, n_volumes, weight=len):
            samples.append(profiled(block))
            yield block

    path = stream_series(sampled(), n_volumes, n_features)
    return {"series": path, "profile": _profile(np.concatenate(samples))}


def _profile(series: np.ndarray) -> AsNpz:
    return AsNpz(profile_run(series)._asdict())
