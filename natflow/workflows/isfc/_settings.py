"""Settings of the ISFC workflow."""

from collections.abc import Iterator
from dataclasses import dataclass

from natflow.settings._base import AnalysisSettings, draws_setting, flag, setting


@dataclass(frozen=True, kw_only=True)
class IsfcSettings(AnalysisSettings):
    """Inter-subject functional correlation over whole runs (Simony et al., 2016)."""

    seeds: tuple[str, ...] = setting(
        (),
        "regions of --atlas, or parcels, whose ISFC with every feature is mapped",
        metavar="NAME",
    )
    contrast: tuple[str, str] | None = setting(
        None, "test where ISFC differs between two conditions", metavar=("A", "B")
    )
    groups: tuple[str, str] | None = setting(
        None,
        "test where ISFC differs between two groups; a study of just two needs no names",
        metavar=("A", "B"),
    )
    draws: int = draws_setting("circular shifts of the subjects' runs", 1000, 10**6)
    permutations: int = draws_setting("sign flips or permutations for differences", 5000, 10**6)
    alpha: float = setting(
        0.05, "family-wise error rate of each matrix or map", minimum=1e-6, maximum=0.5, metavar="P"
    )
    min_cluster: float = setting(
        0.0, "drop a seed map's smaller clusters, in mm3 or mm2", minimum=0, metavar="SIZE"
    )

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        for name in ("contrast", "groups"):
            if (pair := getattr(self, name)) and len(set(pair)) == 1:
                yield f"{flag(name)} compares {pair[0]!r} with itself; give two different names"
        if 1 / (self.draws + 1) > self.alpha:
            yield f"--draws {self.draws} cannot reach --alpha {self.alpha:g}; ask for more"
