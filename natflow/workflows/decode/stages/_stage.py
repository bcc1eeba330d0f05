"""What all parts of the decoding workflow build on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.spaces._atlas_files import read_atlas_file
from natflow.workflows.decode.plan._plan import Plan
from natflow.workflows.decode.steps._design import tile_halvings
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Port


@dataclass(frozen=True)
class Stage:
    """The flow, the plan, and the outputs of the first stage.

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

    def deliver_brain(self, name: str, values: Port, **look: Any) -> None:
        """Draw maps as ``figures/NAME.png``."""
        flow, brain = self.flow, nodes.brain_figure(name=f"figure_{name}")
        figure = flow.add(brain, values=values, space=flow.space, atlas=flow.atlas, **look)
        flow.out.deliver(f"figures/{name}.png", figure["figure"])
