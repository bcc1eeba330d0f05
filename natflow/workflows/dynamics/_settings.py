"""Settings of the dynamics workflow."""

from collections.abc import Iterator
from dataclasses import dataclass

from natflow.settings._base import AnalysisSettings, draws_setting, setting


@dataclass(frozen=True, kw_only=True)
class DynamicsSettings(AnalysisSettings):
    """Synchrony along a stimulus, and its link to a rating."""

    measure: str = setting(
        "window",
        "ISC in sliding windows, phase synchrony, or the ISC of spatial patterns",
        choices=("window", "phase", "pattern"),
    )
    window: float = setting(30.0, "length of a window", minimum=0.01, metavar="SECONDS")
    step: float | None = setting(
        None, "time between windows; by default one volume", minimum=0.01, metavar="SECONDS"
    )
    band: tuple[float, float] = setting(
        (0.04, 0.07), "frequencies of phase synchrony, in Hz", minimum=0, metavar=("LOW", "HIGH")
    )
    behavior: str | None = setting(
        None, "column of the runs' ratings to relate synchrony to", metavar="COLUMN"
    )
    hrf: bool = setting(False, "convolve the ratings with a haemodynamic response")
    draws: int = draws_setting("circular shifts of the subjects' runs", 500, 10**5)
    alpha: float = setting(
        0.05, "family-wise error rate of each test", minimum=1e-6, maximum=0.5, metavar="P"
    )
    min_cluster: float = setting(
        0.0, "drop smaller clusters, in mm3 or, on a surface, mm2", minimum=0, metavar="SIZE"
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if self.hrf and self.behavior is None:
            yield "--hrf is for ratings; name their column with --behavior"
        if 1 / (self.draws + 1) > self.alpha:
            yield f"--draws {self.draws} cannot reach --alpha {self.alpha:g}; ask for more"
        for name, measure in (("window", "window"), ("step", "window"), ("band", "phase")):
            if getattr(self, name) != getattr(DynamicsSettings, name) and self.measure != measure:
                yield f"--{name} is for --measure {measure}, not {self.measure}; change one of them"
