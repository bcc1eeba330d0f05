"""The steps from patterns to regions of significance, for all excerpts or inside one fold."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.spaces._atlas_files import read_atlas_file
from natflow.workflows.decode._plan import Plan
from natflow.workflows.decode.steps._patterns import tile_halvings
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port

_CHUNK_SECONDS, _MOST_CHUNKS = 4.0, 16


@dataclass(frozen=True)
class Stage:
    """What all parts of the decoding workflow build on.

    ``excerpts`` holds the true labels, and ``shuffled`` those of the control, if it was asked for.
    """

    flow: CommandFlow
    plan: Plan
    size: DataSize
    excerpts: Port
    shuffled: Port | None
    atlas: Port
    patterns: Port
    gram: Port

    @cached_property
    def n_regions(self) -> int:
        """At most how many regions ``atlas`` has."""
        settings = self.plan.settings
        if self.flow.kind == "parcels":
            return self.size.features
        if settings.atlas is not None:
            return len(read_atlas_file(settings.atlas, settings.atlas_labels).names)
        return 2 ** tile_halvings(self.size.features)


class Selection(NamedTuple):
    """The steps whose maps and regions can be delivered."""

    stable: Handle
    thresholded: Handle
    rfe: Handle
    regions: Handle


def chunks(seconds: float, draws: int) -> list[dict[str, Any]]:
    """Return the inputs of each chunk of resampling that takes so long in all."""
    n = int(min(_MOST_CHUNKS, draws, max(1, seconds // _CHUNK_SECONDS)))
    return [{"chunk": i, "n_chunks": n, "minutes": 0.1 + seconds / n / 20} for i in range(n)]


def add_selection(stage: Stage, excerpts: Port, suffix: str = "", **fold: Any) -> Selection:
    """Add the bootstrap, the elimination and the choice of regions.

    With ``split``, ``folds`` and ``fold`` they see only that fold's training excerpts.
    """
    flow, plan, settings = stage.flow, stage.plan, stage.plan.settings
    given = {"size": stage.size, "c": settings.svm_c, **fold}
    data = {"gram": stage.gram, "excerpts": excerpts}
    count = plan.fold_bootstraps if fold else plan.bootstraps
    draws: dict[str, Any] = {"bootstraps": count, "seed": settings.seed}
    moments = [
        flow.add(
            nodes.bootstrap_svm(name=f"bootstrap_svm{suffix}_{i}", **given, **draws, **chunk),
            **data,
            as_published=settings.as_published,
        )["moments"]
        for i, chunk in enumerate(chunks(count * plan.seconds_per_bootstrap, count))
    ]
    stable = flow.add(
        nodes.stable_weights(name=f"stable_weights{suffix}", **given),
        **data,
        patterns=stage.patterns,
        moments=moments,
        as_published=settings.as_published,
    )
    thresholded = flow.add(
        nodes.fdr_threshold(name=f"fdr_threshold{suffix}", fdr=settings.fdr),
        statistic=stable["statistic"],
        p=stable["p"],
    )
    rfe = flow.add(
        nodes.eliminate_features(name=f"eliminate{suffix}", keep=settings.rfe_keep, **given),
        **data,
        patterns=stage.patterns,
    )
    regions = flow.add(
        nodes.significant_regions(name=f"significant_regions{suffix}", count=settings.top_regions),
        bootstrap=thresholded["thresholded"],
        rfe=rfe["weights"],
        atlas=stage.atlas,
        excerpts=excerpts,
    )
    return Selection(stable, thresholded, rfe, regions)
