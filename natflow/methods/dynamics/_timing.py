"""When a measure of synchrony is taken, and whether a run allows it."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from natflow.methods.connectivity._isfc import window_starts
from natflow.methods.dynamics._measures import FILTER_PADDING

Measure = Literal["window", "phase", "pattern"]
WINDOW_SECONDS = 30.0
BAND = (0.04, 0.07)
_MIN_WINDOW = 4


@dataclass(frozen=True)
class Timing:
    """A measure with its settings, in seconds and Hz. A pattern needs no ``tr``."""

    measure: Measure
    tr: float | None
    window: float = WINDOW_SECONDS
    step: float | None = None
    band: tuple[float, float] = BAND

    def _volumes(self, seconds: float) -> int:
        return math.floor(seconds / (self.tr or 1) + 0.5)

    @property
    def width(self) -> int:
        """The volumes in a window."""
        return self._volumes(self.window) if self.measure == "window" else 1

    @property
    def stride(self) -> int:
        """The volumes from one window to the next."""
        return max(1, self._volumes(self.step or 0)) if self.measure == "window" else 1

    @property
    def margin(self) -> int:
        """The volumes at each end where the filter rings alike in everyone, so none is tested."""
        return self._volumes(1 / (self.band[1] - self.band[0])) if self.measure == "phase" else 0

    def windows(self, n_volumes: int) -> np.ndarray:
        """Return (M, 2): each window's first volume, and the one after its last."""
        return window_starts(n_volumes, self.width, self.stride)[:, None] + [0, self.width]

    def problem(self, n_volumes: int) -> str | None:
        """Return what keeps a run of this length from being measured, and what to change."""
        if self.measure not in get_args(Measure):
            return f"measure must be window, phase or pattern, not {self.measure!r}"
        if self.measure == "pattern":
            return None
        if not self.tr or self.tr < 0:
            return f"the measure {self.measure!r} needs tr, the seconds between volumes"
        seconds, (low, high) = n_volumes * self.tr, self.band
        if self.measure == "window":
            return self._window_problem(n_volumes, self.tr)
        if not 0 < low < high:
            return (
                f"the band needs a lower and a higher frequency above 0, not {low:g} and {high:g}"
            )
        if high >= 0.5 / self.tr:
            return (
                f"the band reaches {high:g} Hz, but a TR of {self.tr:g} s resolves only what is "
                f"below {0.5 / self.tr:.3g} Hz, the Nyquist frequency; choose a lower band"
            )
        if n_volumes < (least := max(3 * self.margin, FILTER_PADDING + 1)):
            return (
                f"a band of {low:g} to {high:g} Hz needs a run of {least * self.tr:g} s, but it "
                f"lasts {seconds:g} s; choose a wider band, or another measure"
            )
        return None

    def _window_problem(self, n_volumes: int, tr: float) -> str | None:
        if self.width > n_volumes:
            return (
                f"a window of {self.window:g} s is longer than the run, which lasts "
                f"{n_volumes * tr:g} s; choose a shorter window"
            )
        if self.width < _MIN_WINDOW:
            return (
                f"a window of {self.window:g} s holds too few volumes for a correlation; choose a "
                f"window of at least {_MIN_WINDOW * tr:g} s"
            )
        return None
