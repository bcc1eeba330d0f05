"""Settings of the ISC workflow."""

from collections.abc import Iterator
from dataclasses import dataclass

from natflow.settings._base import AnalysisSettings, flag, setting


@dataclass(frozen=True, kw_only=True)
class IscSettings(AnalysisSettings):
    """Inter-subject correlation and its differences. The defaults are Herbec et al.'s."""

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
    draws: int = setting(
        10_000_000,
        "size of the shift null, pooled over features; each feature gives at least one draw",
        minimum=1,
        maximum=10**10,
    )
    fdr: float = setting(
        0.001, "false discovery rate of the ISC maps", minimum=1e-12, maximum=0.5, metavar="Q"
    )
    flips: int = setting(25_000, "sign flips for --contrast", minimum=1, maximum=10**7)
    permutations: int = setting(10_000, "permutations for --groups", minimum=1, maximum=10**6)
    alpha: float = setting(
        0.05, "family-wise error rate of differences", minimum=1e-6, maximum=0.5, metavar="P"
    )
    bootstraps: int = setting(
        1000, "subject bootstraps for 95% intervals; 0 for none", minimum=0, maximum=100_000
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
