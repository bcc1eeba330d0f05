"""Settings of the ISC workflow."""

from collections.abc import Iterator
from dataclasses import dataclass

from natflow.settings._base import AnalysisSettings, draws_setting, flag, setting


@dataclass(frozen=True, kw_only=True)
class IscSettings(AnalysisSettings):
    """Inter-subject correlation and its differences. The thresholds are Herbec et al.'s."""

    contrast: tuple[str, str] | None = setting(
        None, "test where ISC differs between two conditions", metavar=("A", "B")
    )
    groups: tuple[str, str] | None = setting(
        None,
        "test where ISC differs between two groups; a study of just two needs no names",
        metavar=("A", "B"),
    )
    leave_one_out: bool = setting(
        False, "report each subject's correlation with the others' mean, instead of pairs'"
    )
    summary: str = setting(
        "mean", "how correlations become one value", choices=("mean", "fisher", "median")
    )
    bands: bool = setting(False, "also map ISC in frequency bands, the octaves of a wavelet bank")
    band_edges: tuple[float, ...] = setting(
        (), "map ISC in the bands between these frequencies instead", minimum=0, metavar="HZ"
    )
    lags: float = setting(
        0.0,
        "also map synchrony between people whose responses are up to this far apart; 0 for none",
        minimum=0,
        metavar="SECONDS",
    )
    draws: int | None = setting(
        None,
        "null values of the shift test, pooled over features; by default as many as --fdr needs",
        minimum=1,
        maximum=10**10,
    )
    fdr: float = setting(
        0.001, "false discovery rate of the ISC maps", minimum=1e-12, maximum=0.5, metavar="Q"
    )
    flips: int = draws_setting("sign flips for --contrast", 25_000, 10**7)
    permutations: int = draws_setting(
        "permutations of groups, and of a contrast's stretches", 10_000, 10**6
    )
    alpha: float = setting(
        0.05, "family-wise error rate of differences", minimum=1e-6, maximum=0.5, metavar="P"
    )
    bootstraps: int | None = setting(
        None,
        "take 95% intervals from this many subject bootstraps instead of the jackknife; 0 for none",
        minimum=0,
        maximum=100_000,
    )
    min_cluster: float = setting(
        108.0, "drop smaller clusters, in mm3 or, on a surface, mm2", minimum=0, metavar="SIZE"
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        for name in ("contrast", "groups"):
            if (pair := getattr(self, name)) and pair[0] == pair[1]:
                yield f"{flag(name)} needs two different names, not {pair[0]!r} twice"
        for condition in self.contrast or ():
            if self.conditions and condition not in self.conditions:
                yield f"--contrast names {condition!r}, which --conditions leaves out"
        edges = self.band_edges
        if edges and (len(edges) < 2 or list(edges) != sorted(set(edges))):
            yield "--band-edges needs two or more rising frequencies, such as 0.01 0.04 0.1"
