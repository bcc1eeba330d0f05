"""The first stage: an activation pattern for each excerpt."""

from dataclasses import replace

from natflow import nodes
from natflow.io._outputs import file_label
from natflow.workflows.decode.plan._plan import Plan
from natflow.workflows.decode.stages._stage import Stage
from natflow.workflows.decode.steps._design import tile_halvings
from natflow.workflows.flow._command import CommandFlow


def add_patterns(flow: CommandFlow, plan: Plan) -> Stage:
    """Add the patterns, their Gram matrix and the regions, which the other stages share."""
    classes = plan.excerpts.classes
    size = replace(flow.size(list(plan.by_run)), runs=len(plan.excerpts))
    table = flow.add(nodes.describe_excerpts(design=plan.excerpts.to_lists(), details=plan.details))
    control = None
    if plan.settings.shuffled_control:
        node = nodes.describe_excerpts(name="shuffled_excerpts", design=plan.shuffled.to_lists())
        control = flow.add(node)["excerpts"]
    patterns = []
    for run in plan.by_run:
        timing = plan.events(run) or plan.windows(run)
        node = nodes.activation_patterns(
            name=f"patterns_{run.label}", size=flow.size([run]), hrf=plan.settings.hrf, **timing
        )
        patterns.append(flow.add(node, series=flow.series(run), source=run.where)["patterns"])
    stack = flow.add(nodes.stack_patterns(size=size), patterns=patterns, excerpts=table["excerpts"])
    gram = flow.add(nodes.gram_matrix(size=size), patterns=[stack["patterns"]])["gram"]
    atlas = flow.add(
        nodes.define_regions(halvings=tile_halvings(size.features)),
        space=flow.space,
        atlas=flow.atlas,
    )["atlas"]
    stage = Stage(flow, plan, size, table["excerpts"], control, atlas, stack["patterns"], gram)

    flow.out.deliver("tables/excerpts.tsv", table["table"])
    flow.out.show("quality", stack["quality"])
    for row, name in enumerate(classes):
        flow.deliver_map(f"class-{file_label(name)}_stat-mean", stack["class_means"], row=row)
    about = {"title": "Mean activation", "label": "SDs of the series", "row_titles": classes}
    stage.deliver_brain("class_means", stack["class_means"], like=[stack["class_means"]], **about)
    return stage
