"""Settings of the alignment workflow."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from natflow.methods.alignment._defaults import USUAL_COMPONENTS
from natflow.settings._base import AnalysisSettings, flag, setting


@dataclass(frozen=True, kw_only=True)
class SharedSpaceSettings(AnalysisSettings):
    """What the workflows that align subjects have in common."""

    method: str = setting(
        "procrustes",
        "hyperalignment's rotations (procrustes), or a shared response model (srm)",
        choices=("procrustes", "srm"),
    )
    components: int | None = setting(
        None,
        f"shared series in each region with --method srm; by default {USUAL_COMPONENTS}",
        minimum=1,
        metavar="K",
    )
    max_region: int = setting(
        1000,
        "align a cluster of more features than this in compact pieces",
        minimum=2,
        maximum=5000,
        metavar="N",
    )
    model: Path | None = setting(
        None, "model.npz of an earlier run: apply it to these new subjects instead of fitting one"
    )

    @property
    def _n_components(self) -> int:
        """The components to fit; 0 for hyperalignment."""
        return (self.components or USUAL_COMPONENTS) if self.method == "srm" else 0

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if self.components and self.method != "srm":
            yield "--components needs --method srm"
        if self._n_components > self.max_region:
            yield (
                f"{self._n_components} components do not fit into regions of {self.max_region} "
                "features; lower --components, or raise --max-region"
            )

    def _left_out(self, *names: str) -> Iterator[str]:
        for name in names:
            for condition in getattr(self, name):
                if self.conditions and condition not in self.conditions:
                    yield f"{flag(name)} names {condition!r}, which --conditions leaves out"


@dataclass(frozen=True, kw_only=True)
class AlignSettings(SharedSpaceSettings):
    """Alignment alone, checked by matching segments that it was not fitted on."""

    fit: tuple[str, ...] = setting(
        (),
        "fit on these conditions and check on the others; by default fit on all",
        metavar="CONDITION",
    )
    segment: int = setting(
        6, "volumes in each segment that is matched", minimum=1, maximum=1000, metavar="N"
    )
    save_series: bool = setting(True, "write every run in the shared space, with a study table")

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        yield from self._left_out("fit")
