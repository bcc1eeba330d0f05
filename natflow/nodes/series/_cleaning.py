"""Cleaning one run, and joining a subject's runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Series, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs, create_array, stream_series
from natflow.interfaces._step import step
from natflow.methods.series import _cleaning
from natflow.study._confounds import Confounds, needs_table

_CLEANED = {"series": "The cleaned series."}


@dataclass(frozen=True)
class Cleaning:
    """What to remove from one run. ``in_turn`` regresses, then scrubs, and then filters."""

    confounds: Path | None = None
    denoise: Sequence[str] = ()
    detrend: int = 0
    high_pass: float = 0.0
    scrub: float = 0.0
    tr: float | None = None
    start: int = 0
    blanked: int = 0
    in_turn: bool = False

    def __bool__(self) -> bool:
        wanted = self.detrend or self.high_pass or self.blanked
        return bool(wanted) or needs_table(self.denoise, self.scrub)

    def apply(self, series: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Clean a series into ``out``, which may be the series itself."""
        if self.high_pass and self.tr is None:
            raise InputError("high_pass needs the input tr")
        regressors = replaced = None
        if needs_table(self.denoise, self.scrub):
            if self.confounds is None:
                raise InputError("denoise and scrub need the input confounds")
            table = Confounds(self.confounds, len(series), self.start)
            regressors = table.regressors(self.denoise)
            if self.scrub:
                replaced = _cleaning.moved_frames(table.displacement(), self.scrub)
        remove = partial(_cleaning.clean, blanked=self.blanked, tr=self.tr, out=out)
        if self.in_turn and self.scrub:
            remove(series, regressors, detrend=self.detrend)
            return remove(out, high_pass=self.high_pass, replaced=replaced)
        return remove(
            series, regressors, detrend=self.detrend, high_pass=self.high_pass, replaced=replaced
        )


def _clean_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(
        0.2 + 2 * size.run_gb, 0.02 + size.run_gb, small=size.run_gb < 0.005, disk_gb=size.run_gb
    )


@step(_CLEANED, needs=_clean_needs)
def clean(
    series: Series,
    confounds: Path | None = None,
    denoise: Sequence[str] = (),
    detrend: int = 0,
    high_pass: float = 0.0,
    scrub: float = 0.0,
    tr: float | None = None,
    start: int = 0,
    stop: int | None = None,
) -> Outputs:
    """Remove confounds, trends and slow waves from a run, and replace frames with much motion.

    Parameters
    ----------
    series
        A time x feature series.
    confounds
        The run's confound table, for ``denoise`` and ``scrub``.
    denoise
        Confound strategies or columns to regress out.
    detrend
        Order of the polynomial trend; 0 for none.
    high_pass
        Cut-off in Hz; 0 for none.
    scrub
        Replace frames that moved further than this many mm, and the next, by a spline.
    tr
        Repetition time in seconds, for ``high_pass``.
    start, stop
        The rows of the confound table that the series spans, from 0 and ``stop`` excluded.

    Examples
    --------
    >>> cleaned = flow.each(nodes.clean(detrend=2, high_pass=0.01), series=flow.runs)
    """
    if stop not in (None, start + len(series)):
        raise InputError(f"start and stop must span the {len(series)} volumes of the series")
    cleaning = Cleaning(confounds, denoise, detrend, high_pass, scrub, tr, start)
    return {"series": cleaning.apply(series, create_array("series", series.shape))}


def _despike_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(
        0.2 + 2 * size.run_gb,
        0.02 + 3 * size.run_gb,
        small=size.run_gb < 0.001,
        disk_gb=size.run_gb,
    )


@step(_CLEANED, needs=_despike_needs)
def despike(series: Series, threshold: float = 3.0) -> Outputs:
    """Remove sudden events from a run by wavelet despiking, which needs no confound table.

    Parameters
    ----------
    series
        A time x feature series.
    threshold
        Size of a spike's wavelet coefficients, in robust standard deviations.

    Examples
    --------
    >>> despiked = flow.each(nodes.despike(), series=flow.runs)
    """
    from natflow.methods.series import _despiking

    _despiking.despike(series, threshold, out=(out := create_array("series", series.shape)))
    return {"series": out}


def _join_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(
        0.1 + size.gb + 2 * size.run_gb, 0.02 + size.gb / 2, small=size.gb < 0.004, disk_gb=size.gb
    )


@step({"series": "The joined series."}, needs=_join_needs)
def join_runs(series: list[SeriesFile]) -> Outputs:
    """Z-score each feature of each run, and put the runs end to end.

    Parameters
    ----------
    series
        Time x feature series, in order.

    Examples
    --------
    >>> whole = flow.add(nodes.join_runs(), series=flow.runs.of("sub-01"))
    """
    from natflow.methods.spaces._averaging import standard_scores

    runs = [np.load(path, mmap_mode="r") for path in series]
    length = sum(map(len, runs))
    return {"series": stream_series(map(standard_scores, runs), length, runs[0].shape[1])}
