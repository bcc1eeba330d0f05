"""The temporal stage of decoding: a CNN for each region and fold, and what is read from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.methods.decoding._excerpts import split_folds
from natflow.methods.resampling._draws import split_range
from natflow.workflows.decode._settings import training_rule
from natflow.workflows.decode.stages._selection import add_selection
from natflow.workflows.decode.stages._stage import Stage
from natflow.workflows.decode.steps._cnn import cnn_seconds
from natflow.workflows.flow._delivery import rough_duration
from natflow.workflows.flow._graph import Port

# Holding out one excerpt at a time makes hundreds of folds; a region's go into so many steps.
_MOST_FOLD_STEPS = 10


@dataclass(frozen=True)
class _Test:
    """One way of testing the CNN. ``choices`` has the folds of each step, and their regions."""

    name: str
    split: str
    excerpts: Port
    choices: list[tuple[range, Port]]

    @property
    def n_folds(self) -> int:
        return sum(len(folds) for folds, _ in self.choices)


def _tests(stage: Stage, everywhere: Port) -> Iterator[_Test]:
    """Yield the tests. Unless regions are named or as published, each fold chooses its own."""
    settings = stage.plan.settings
    splits = ("one_excerpt", "voxels") if settings.as_published else ("groups", "new_excerpts")
    wanted = [(split, split, stage.plan.excerpts, stage.excerpts) for split in splits]
    if stage.shuffled is not None:
        wanted.append(("shuffled", "groups", stage.plan.shuffled, stage.shuffled))
    for name, split, excerpts, port in wanted:
        n_folds = len(split_folds(excerpts, split, settings.folds))
        if not n_folds:
            continue
        if split in ("one_excerpt", "voxels"):
            choices = [(folds, everywhere) for folds in split_range(n_folds, _MOST_FOLD_STEPS)]
        else:
            choices = []
            for k in range(n_folds):
                fold = {"split": split, "folds": settings.folds, "fold": k}
                chosen = (
                    everywhere
                    if settings.regions
                    else add_selection(stage, port, f"_{name}_{k}", **fold).regions["chosen"]
                )
                choices.append((range(k, k + 1), chosen))
        yield _Test(name, split, port, choices)


def _announce(stage: Stage, tests: list[_Test], n_regions: int, size: DataSize) -> None:
    settings = stage.plan.settings
    networks = n_regions * sum(test.n_folds for test in tests)
    each = [t.n_folds * cnn_seconds(size, settings.steps, max(t.n_folds, 5)) for t in tests]
    bound = "" if settings.regions else "at most "
    stage.flow.out.announce(
        f"The CNN stage trains {bound}{networks:,} networks for {settings.steps:,} steps each. "
        f"That will take {'up to' if bound else 'about'} {rough_duration(n_regions * sum(each))} "
        "of CPU time, shared among the cores or jobs; --steps, --folds and --regions change it."
    )


def add_cnn(stage: Stage, significant: Port) -> None:
    """Add the CNNs and their results; ``significant`` are the regions chosen from all excerpts."""
    flow, plan, settings = stage.flow, stage.plan, stage.plan.settings
    n_atlas = stage.n_regions
    # Which regions are chosen is known only at run time, so there is a step for each that may be.
    n_regions = min(n_atlas, 2 * len(plan.excerpts.classes) * settings.top_regions)
    if settings.regions:
        named = nodes.name_regions(regions=settings.regions)
        significant = flow.add(named, atlas=stage.atlas, space=flow.space)["chosen"]
        n_regions = len(settings.regions)
    tests = list(_tests(stage, significant))
    size = replace(stage.size, volumes=plan.cnn_volumes)
    gathered = flow.add(
        nodes.region_series(size=size, length=plan.cnn_volumes),
        series=[flow.series(run) for run in plan.by_run],
        excerpts=stage.excerpts,
        starts=[excerpt.first for excerpt in plan.listed.excerpts],
        atlas=stage.atlas,
        chosen=list(dict.fromkeys(port for test in tests for _, port in test.choices)),
    )
    size = replace(size, features=-(-size.features // n_atlas))
    optimizer, rate = training_rule(settings)
    training: dict[str, Any] = {
        "size": size,
        "steps": settings.steps,
        "optimizer": optimizer,
        "learning_rate": rate,
    }
    training |= {"folds": settings.folds, "seed": settings.seed}
    pools = []
    for test in tests:
        results = [
            flow.add(
                nodes.train_cnn(
                    name=f"cnn_{test.name}_region_{region}_fold_{folds.start}",
                    split=test.split,
                    region=region,
                    run_folds=list(folds),
                    **training,
                ),
                series=gathered["series"],
                index=gathered["index"],
                excerpts=test.excerpts,
                chosen=chosen,
            )["result"]
            for region in range(n_regions)
            for folds, chosen in test.choices
        ]
        pools.append(
            {"results": flow.gather(f"cnn_{test.name}", results), "excerpts": test.excerpts}
        )
    _announce(stage, tests, n_regions, size)
    flow.out.fact("cnn", {"volumes": plan.cnn_volumes, "folds": {t.name: t.n_folds for t in tests}})
    _add_accuracy(stage, tests, pools)
    _add_voxels_and_kernels(stage, pools[0])
    for test, pool in zip(tests, pools, strict=True):
        if test.name == "new_excerpts":
            node = nodes.significant_voxels(name="significant_voxels_new_excerpts")
            voxels = flow.add(node, threshold=settings.voxel_accuracy, space=flow.space, **pool)
            flow.out.deliver("tables/significant_voxels_new_excerpts.tsv", voxels["table"])


def _add_accuracy(stage: Stage, tests: list[_Test], pools: list[dict[str, Port]]) -> None:
    flow, scores = stage.flow, []
    for test, pool in zip(tests, pools, strict=True):
        node = nodes.score_cnn(name=f"score_{test.name}", held_out=stage.plan.held_out(test.name))
        scores.append(flow.add(node, **pool)["scores"])
        flow.out.show(f"cnn/{test.name}", scores[-1])
    tables = flow.add(nodes.cnn_tables(), scores=scores)
    figure = nodes.learning_figure(classes=stage.plan.excerpts.classes)
    flow.out.deliver("tables/cnn_accuracy.tsv", tables["accuracy"])
    flow.out.deliver("tables/learning_curves.tsv", tables["curves"])
    flow.out.deliver("figures/learning.png", flow.add(figure, curves=tables["curves"])["figure"])


def _add_voxels_and_kernels(stage: Stage, pool: dict[str, Port]) -> None:
    flow, classes = stage.flow, stage.plan.excerpts.classes
    threshold = stage.plan.settings.voxel_accuracy
    voxels = flow.add(nodes.significant_voxels(threshold=threshold), space=flow.space, **pool)
    flow.out.deliver("tables/significant_voxels.tsv", voxels["table"])
    flow.deliver_map("desc-cnn_stat-accuracy", voxels["accuracy"])
    flow.deliver_map("desc-significant_stat-accuracy", voxels["significant"])
    for row, name in enumerate(classes):
        stem = f"class-{file_label(name)}_desc-significant_stat-accuracy"
        flow.deliver_map(stem, voxels["by_class"], row=row)
    look = {"title": "Decoded by the CNN", "label": "accuracy"}
    stage.deliver_brain("significant_voxels", voxels["significant"], **look)
    shares = flow.add(nodes.voxel_share_figure(classes=classes), table=voxels["table"])
    flow.out.deliver("figures/voxel_shares.png", shares["figure"])

    kernels = flow.add(nodes.kernel_shapes(), **pool)
    ratios = flow.add(nodes.kernel_figure(classes=classes), table=kernels["table"])
    flow.out.deliver("tables/kernel_shapes.tsv", kernels["table"])
    flow.out.deliver("figures/kernel_shapes.png", ratios["figure"])
