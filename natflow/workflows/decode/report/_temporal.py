"""The report's sections on the CNN, its kernels and the stimuli's sound."""

from collections.abc import Iterator

from natflow.report._findings import Block, Picture, Section, Tabular, count, listing
from natflow.workflows.decode.report._decoded import Decoded
from natflow.workflows.decode.report._figures import MOST_REGIONS
from natflow.workflows.decode.steps._kinds import ALL_CLASSES


def _chose_in_folds(found: Decoded) -> bool:
    return not (found.settings.regions or found.settings.as_published)


def _what_is_tested(found: Decoded) -> Iterator[str]:
    yield f"The CNN sees the time course of one {found.noun} in one excerpt, and names its class."
    if found.shares_stimuli and "groups" in found.cnn:
        yield (
            f"New {found.units} had the stimuli that it was trained on, so it can score there by "
            "recognising each stimulus's own time course, even if the classes mean nothing."
        )
        if "new_excerpts" not in found.cnn:
            yield "No stimuli could be held out here, so nothing below is about their categories."
        elif found.has_single_stimulus:
            yield (
                "New excerpts are other pieces of the same stimuli: they show what lasts through a "
                "stimulus, and not what its category has in common."
            )
        else:
            yield "Only the accuracy on excerpts that it never saw speaks for the categories."
    if _chose_in_folds(found):
        yield "Each fold chose its regions from its own training data, so some have fewer folds."


def cnn_section(found: Decoded) -> Section:
    """Return the CNN's accuracies and learning curves."""
    table = found.results.table("tables/cnn_accuracy.tsv")
    table = table[table.region.isin(table.region[~found.is_test(table, "shuffled")])]
    grid = found.accuracy_grid(table, ["region"], "held_out")
    first = table.drop_duplicates("region")
    grid.insert(
        1,
        count(2, found.noun).removeprefix("2 "),
        [f"{n:,.0f}" if n > 0 else "" for n in first["size"]],
    )
    grid.insert(2, "folds", [f"{n:.0f}" if n > 0 else "" for n in first.folds])
    larger = " or, on new excerpts, over excerpts if that is larger" * ("new_excerpts" in found.cnn)
    errors = (
        f"The mean of the classes' hit rates, ± its standard error over {found.units}{larger}. "
        "Chance is "
        f"{1 / len(found.design['classes']):.0%}; these accuracies have no p-value."
    )
    curves = (
        "Learning curves: a thin line for each region, and their mean in bold. The held-out curves "
        "rest on 256 series of each fold, which had no influence on training."
    )
    blocks: list[Block] = [
        " ".join(_what_is_tested(found)),
        Tabular(grid, errors, 40),
        Picture(found.results.path("figures/learning.png"), curves),
    ]
    return Section("Temporal decoding", blocks)


def _passed(found: Decoded, name: str) -> str:
    table = found.results.table(name)
    overall = table[table["class"] == ALL_CLASSES]
    guessed = (overall["size"] * overall.share_by_guessing).sum()
    return (
        f"{int(overall.n_significant.sum()):,} of {count(int(overall['size'].sum()), found.noun)} "
        f"in {count(len(overall), 'region')} pass, where guessing would pass about {guessed:,.0f}"
    )


def voxels_section(found: Decoded) -> Section:
    """Return where the CNN is right often enough."""
    results, main = found.results, next(iter(found.cnn.values()))["held_out"]
    text = (
        f"A {found.noun} passes if the CNN is right in at least "
        f"{100 * found.settings.voxel_accuracy:g}% of its held-out excerpts. Yu et al. call that "
        "significant, but it is a cut-off and no test. "
        f"On {main}, {_passed(found, 'tables/significant_voxels.tsv')}."
    )
    if found.shares_stimuli:
        text += f" This count and the figures are about {found.these_stimuli}."
    if (on_new := "tables/significant_voxels_new_excerpts.tsv") in results:
        text += f" On new excerpts, {_passed(found, on_new)}."
    if _chose_in_folds(found):
        text += (
            " Regions that few folds chose are left out: if the most chosen region has four folds, "
            "the others need two."
        )
    shares = (
        f"The share that passes, in up to {MOST_REGIONS} regions. Bars weigh all classes alike. "
        "Dots count one "
        "class's excerpts, so a network that favours a class raises that dot and lowers the others."
    )
    where = "The CNN's accuracy, where it passes the cut-off."
    blocks: list[Block] = [
        text,
        Picture(results.path("figures/voxel_shares.png"), shares),
        Picture(results.path("figures/significant_voxels.png"), where),
    ]
    return Section("Where the CNN succeeds", blocks)


_KERNELS = (
    "Does the CNN recognise a class by fast or by slow changes? Each dot is the number of the last "
    "layer's kernels that favour high frequencies, divided by the number that favour low ones. The "
    "signs tell whether a kernel's low, middle and high frequency lie above their mean. Untrained "
    "networks scatter around 1 too, so this is a description and no test."
)
_SOUND = (
    "The timbre (mel-frequency cepstral coefficients, MFCC) and brightness (spectral centroid; its "
    "mean over a second in bold) of the first stimulus of up to four classes, for up to two "
    "minutes. Below, every stimulus. tables/acoustics.tsv has all the features."
)


def spectra_sections(found: Decoded) -> list[Section]:
    """Return the kernels' shapes and the stimuli's sound as one section, if there is either."""
    shown = {
        title: Picture(found.results.path(figure), caption)
        for title, figure, caption in (
            ("kernel shapes", "figures/kernel_shapes.png", _KERNELS),
            ("sound", "figures/acoustics.png", _SOUND),
        )
        if figure in found.results
    }
    return [Section(listing(list(shown)).capitalize(), list(shown.values()))] if shown else []
