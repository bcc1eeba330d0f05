"""Settings of inter-subject and behavioural PLS."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.settings._base import AnalysisSettings, draws_for, setting

# The surface's is the paper's; the volume's is the ISC workflow's.
_MIN_CLUSTER = {"surface": 400.0, "volume": 108.0}
_PUBLISHED_DRAWS, _MOST_DRAWS = 10_000, 100_000
# With this many draws expected beyond the threshold, more would gain under 1% in power.
_DRAWS_IN_TAIL = 50
_PUBLISHED_UNCORRECTED = 0.05


@dataclass(frozen=True, kw_only=True)
class PlsSettings(AnalysisSettings):
    """Inter-subject and behavioural partial least squares (Lin et al., 2021)."""

    behavior: str | None = setting(
        None,
        "correlate each subject with this column of their ratings, not with the other subjects",
        metavar="COLUMN",
    )
    hrf: bool = setting(False, "convolve the ratings with a haemodynamic response")
    contrast_table: Path | None = setting(
        None, "the contrast matrix: a row per condition and a column per contrast"
    )
    factors: tuple[str, ...] = setting(
        (),
        "build the contrast matrix from these columns of the study table, such as film viewing",
        metavar="NAME",
    )
    contrast: tuple[str, str] | None = setting(
        None,
        "two conditions or factor levels for the univariate comparison; by default the first two",
        metavar=("A", "B"),
    )
    draws: int | None = setting(
        None,
        "surrogates that test the LVs; by default as many as --alpha needs, 1,000 at 0.05",
        minimum=19,
        maximum=_MOST_DRAWS,
    )
    bootstraps: int = setting(10_000, "bootstrap samples of subjects", minimum=20, maximum=100_000)
    splits: int = setting(200, "splits of the subjects into halves", minimum=20, maximum=10_000)
    lvs: int = setting(6, "map at most this many latent variables (LVs)", minimum=1, maximum=50)
    alpha: float = setting(0.05, "significance level of an LV", minimum=1e-6, maximum=0.5)
    fdr: float = setting(0.05, "false discovery rate of each map", minimum=1e-12, maximum=1)
    uncorrected: float | None = setting(
        None,
        "also show every map at this uncorrected p, or 0 for none; by default the GLM's, at 0.05",
        minimum=0,
        maximum=0.5,
        metavar="P",
    )
    min_cluster: float | None = setting(
        None,
        "smallest cluster kept; by default 400 mm2 on a surface and 108 mm3 in a volume",
        minimum=0,
        metavar="SIZE",
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if self.contrast_table and self.factors:
            yield "--contrast-table and --factors both give the contrast matrix; keep one"
        if self.hrf and self.behavior is None:
            yield "--hrf convolves ratings, so it needs --behavior COLUMN"
        if len(set(self.factors)) < len(self.factors):
            yield "--factors names a factor twice"
        if self.contrast and self.contrast[0] == self.contrast[1]:
            yield "--contrast needs two different names"


def smallest_cluster(settings: PlsSettings, kind: str) -> float:
    """Return the cluster threshold for this kind of space."""
    return _MIN_CLUSTER.get(kind, 0.0) if settings.min_cluster is None else settings.min_cluster


def draw_count(settings: PlsSettings) -> int:
    """Return how many surrogates to draw."""
    if settings.draws is not None:
        return settings.draws
    needed = draws_for(settings.alpha, 1000, _MOST_DRAWS, _DRAWS_IN_TAIL)
    return max(needed, _PUBLISHED_DRAWS) if settings.as_published else needed


def uncorrected_level(settings: PlsSettings, stem: str) -> float:
    """Return the uncorrected p at which a map is also shown, as in the paper's figure 7; or 0."""
    if settings.uncorrected is not None:
        return settings.uncorrected
    return _PUBLISHED_UNCORRECTED if stem.startswith("glm") else 0.0
