"""The report's sections on patterns, the SVM and its weights."""

import pandas as pd

from natflow.report._findings import Block, Explorer, Picture, Section, Tabular, count, listing
from natflow.workflows.decode.report._decoded import Decoded, percent
from natflow.workflows.decode.steps._kinds import ALL_CLASSES


def patterns_section(found: Decoded) -> Section:
    """Return what was decoded."""
    design, results = found.design, found.results
    sizes = results.table("tables/excerpts.tsv")["class"].value_counts()
    counts = [f"{sizes[name]:,} of {name}" for name in design["classes"]]
    if found.shares_stimuli:
        each = zip(counts, design["n_stimuli"], strict=True)
        counts = [f"{text} (from {count(n, 'stimulus', 'stimuli')})" for text, n in each]
    text = (
        f"An excerpt is one presentation of a stimulus, or of a piece of it. "
        f"{count(design['n_groups'], design['unit'])} gave {design['n_excerpts']:,}: "
        f"{listing(counts)}."
    )
    caption = "The mean of each class's patterns, without a threshold."
    return Section(
        "Activation patterns", [text, Picture(results.path("figures/class_means.png"), caption)]
    )


def _svm_table(found: Decoded) -> Tabular:
    main, units = found.svm(), found.units
    shown = pd.DataFrame({"classes": main.classes, "excerpts": main.n})
    shown["accuracy"] = list(map(percent, main.accuracy, main.se))
    for column in ("sensitivity", "specificity"):
        shown[column] = main[column].map(percent, na_action="ignore").fillna("")
    shown["AUC"] = main.auc.map("{:.2f}".format, na_action="ignore").fillna("")
    caption = (
        f"The SVM, with one {found.design['unit']} left out at a time. Accuracy is the mean of the "
        f"classes' hit rates, ± its standard error over {units}. Sensitivity is the hit rate of a "
        "pair's first class, and specificity that of its second."
    )
    tests = {"p": main.p} if found.design["draws"] else {}
    if found.design["groupings"]:
        tests |= {"least possible p": found.smallest_p, "p, these stimuli": main.p_these_stimuli}
        caption += (
            f" p asks whether the classes differ, over both stimuli and {units}. The last column "
            f"asks only whether these stimuli can be told apart in new {units}, which is often so "
            "for any grouping of them."
        )
    for name, values in tests.items():
        shown[name] = [f"{p:.2g}" for p in values]
    uncorrected = " P-values are not corrected for the number of pairs."
    return Tabular(shown, caption + uncorrected * bool(tests and len(main) > 1))


def svm_section(found: Decoded) -> Section:
    """Return the SVM's scores, beside those of its baselines."""
    scores = found.scores
    compared = scores if len(found.svm()) <= 4 else scores[scores.classes == ALL_CLASSES]
    caption = (
        "The SVM beside its baselines, which have no test: support vector regression (SVR) and "
        "principal components regression (PCR) on the same patterns, and SVMs on other features."
    )
    if found.shares_stimuli:
        caption += f" On new {found.units} alone, a decoder can score by recognising each stimulus."
    if len(found.svm("new_excerpts")):
        caption += (
            " Nobody was trained on the new excerpts; there, ± is the standard error over "
            f"{found.units} or over excerpts, whichever is larger."
        )
    roc = (
        f"The SVM's decisions on held-out {found.units}. Left, each pair's hits against its false "
        "alarms as the decision threshold moves; right, the number of excerpts by true and decoded "
        "class, shaded by their share of the row."
    )
    blocks: list[Block] = [
        _svm_table(found),
        Picture(found.results.path("figures/roc.png"), roc),
        Tabular(found.accuracy_grid(compared, ["method", "held_out"], "classes"), caption),
    ]
    return Section("Spatial decoding", blocks)


def _stable_text(found: Decoded) -> str:
    n_stable = count(int(found.selected("stable").any(axis=0).sum()), found.noun)
    text = (
        f"The SVM's weight is stable over bootstrap samples of {found.units} at {n_stable} "
        f"(false discovery rate {found.settings.fdr:g})."
    )
    if found.has_single_stimulus:
        text += f" That is about {found.these_stimuli}: a class of one allows no test over stimuli."
    elif found.shares_stimuli:
        text += (
            f" That is about {found.these_stimuli}: any grouping of them can give stable weights."
        )
    if "stable_over_stimuli" in found.results:
        n = count(int(found.selected("stable_over_stimuli").any(axis=0).sum()), found.noun)
        text += f" At {n} the classes also differ in a test over stimuli."
    return text + " A weight shows what the classifier uses: a response, or noise that it cancels."


def _stable_figures(found: Decoded, colours: str) -> list[Block]:
    results = found.results
    blocks: list[Block] = []
    for key, name, caption in (
        ("stable", "bootstrap", "Each stable weight's bootstrap statistic."),
        ("stable_over_stimuli", "over_stimuli", "Those that also hold over stimuli."),
    ):
        if (figure := f"figures/{name}.png") in results and found.selected(key).any():
            blocks.append(Picture(results.path(figure), f"{caption} {colours}"))
    if results.study["kind"] == "volume":
        first = found.svm().classes.iloc[0]
        blocks.append(f"The bootstrap statistic of {first}, with and without its threshold:")
        blocks.append(Explorer(results.array("stability")[0], results.array("stable")[0]))
    return blocks


def weights_section(found: Decoded) -> Section:
    """Return the stable weights, those that survive elimination, and their regions."""
    results, settings = found.results, found.settings
    regions = results.table("tables/regions.tsv")
    colours = (
        "Red speaks for a pair's first class, and blue for its second."
        if results.fact("maps_by_pair")
        else "Each class's evidence is summed over its pairs."
    )
    shares = zip(regions.region, regions.share_selected, strict=True)
    listed = regions.assign(entry=[f"{name} ({share:.0%})" for name, share in shares])
    grid = listed.pivot(index=["class", "rank"], columns="method", values="entry")
    titles = {"bootstrap": "stable weights", "rfe": "elimination"}
    grid = grid.reindex(columns=list(titles)).rename(columns=titles).fillna("")
    eliminated = (
        "Recursive elimination drops the weakest weights and refits, until "
        f"{100 * settings.rfe_keep:g}% are left. It is no test: as many are left when the classes "
        f"do not differ. {colours}"
    )
    ranked = (
        f"The {count(regions.region.nunique(), 'region')} of significance, as Yu et al. call them: "
        "for each class, those where the largest share (in brackets) was selected in its favour. "
        "This is a ranking, and no test."
    )
    blocks: list[Block] = [
        _stable_text(found),
        *_stable_figures(found, colours),
        Picture(results.path("figures/rfe.png"), eliminated),
        Tabular(grid.reset_index(), ranked, max_rows=48),
    ]
    return Section("Where the SVM looks", blocks)
