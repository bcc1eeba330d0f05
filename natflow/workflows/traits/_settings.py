"""Settings of the traits workflow."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.settings._base import AnalysisSettings, draws_setting, setting


@dataclass(frozen=True, kw_only=True)
class TraitsSettings(AnalysisSettings):
    """Inter-subject correlation against subjects' scores (inter-subject RSA)."""

    scores: tuple[str, ...] = setting(
        (), "columns of the participants table to relate to ISC", metavar="COLUMN"
    )
    covariates: tuple[str, ...] = setting(
        (), "columns to hold constant, such as head motion, sex or site", metavar="COLUMN"
    )
    pairs: Path | None = setting(
        None, "a subjects x subjects table to relate to ISC, with names on its rows and columns"
    )
    permutations: int = draws_setting("permutations of the subjects", 5000, 10**6)
    alpha: float = setting(
        0.05, "family-wise error rate of each map", minimum=1e-6, maximum=0.5, metavar="P"
    )
    min_cluster: float = setting(
        0.0, "drop smaller clusters, in mm3 or, on a surface, mm2", minimum=0, metavar="SIZE"
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        for name in (name for name in self.scores if name in self.covariates):
            yield f"{name!r} is in both --scores and --covariates; take it out of one"
        if 1 / (self.permutations + 1) > self.alpha:
            yield f"--permutations {self.permutations} is too few for --alpha {self.alpha:g}"
