"""What the decoding workflow found, in words."""

from typing import Any

import numpy as np
import pandas as pd

from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    count,
    feature_noun,
    format_p,
    listing,
)
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.report._methods_text import (
    REFERENCES,
    decode_methods,
    decode_warnings,
)

Blocks = list[str | Picture | Tabular]
_ALL = "all classes"
_CNN_KEYS = {
    "new_excerpts": "cnn_accuracy_new_excerpts",
    "voxels": "cnn_accuracy_voxel_split",
    "shuffled": "cnn_accuracy_shuffled",
}


def describe_decode(results: ReportInputs, settings: DecodeSettings) -> Findings:
    """Return the headline, summary, sections and methods of a decoding analysis."""
    table = results.table("tables/svm_accuracy.tsv")
    sentences = [_svm_sentence(results, table)]
    sections = [_patterns(results), _svm(results, table), _weights(results, settings)]
    if settings.cnn:
        sentences.append(_cnn_sentence(results))
        sections += [_cnn(results, settings), _voxels(results, settings)]
    if blocks := _kernels(results) + _sound(results):
        titles = ["kernel shapes"] * settings.cnn + ["sound"] * bool(_sound(results))
        sections.append(Section(listing(titles).capitalize(), blocks))
    return Findings(
        " ".join(sentences),
        _summary(results, table),
        sections,
        " ".join(decode_methods(results, settings)),
        REFERENCES,
        list(decode_warnings(results, settings)),
    )


def _svm_rows(results: ReportInputs, table: pd.DataFrame, test: str = "groups") -> pd.DataFrame:
    held_out = results.fact("design")["held_out"][test]
    return table[(table.method == "SVM") & (table.held_out == held_out)]


def _cnn_scores(results: ReportInputs) -> dict[str, dict[str, Any]]:
    tests = results.fact("cnn")["folds"] if "cnn" in results else ()
    return {test: results.json(f"cnn/{test}") for test in tests}


def _summary(results: ReportInputs, table: pd.DataFrame) -> dict[str, Any]:
    def by_classes(rows: pd.DataFrame, column: str = "accuracy") -> dict[str, float]:
        return dict(zip(rows.classes, rows[column], strict=True))

    design, main = results.fact("design"), _svm_rows(results, table)
    pairs, baselines = main[main.classes != _ALL], table[table.method != "SVM"]
    stable = (np.abs(results.array("stable")) > 0).sum(axis=1)
    summary = {
        "classes": design["classes"],
        "n_excerpts": design["n_excerpts"],
        "held_out": design["unit"],
        "svm_accuracy": by_classes(pairs),
        "svm_p": by_classes(pairs, "p"),
        "svm_multiclass_accuracy": by_classes(main).get(_ALL),
        "baseline_accuracy": {k: by_classes(rows) for k, rows in baselines.groupby("method")},
        "n_stable_weights": dict(zip(pairs.classes, stable, strict=True)),
        "regions": list(dict.fromkeys(results.table("tables/regions.tsv").region)),
        "cnn_accuracy": None,
    }
    for test in ("new_excerpts", "shuffled"):
        if len(rows := _svm_rows(results, table, test)):
            summary[f"svm_accuracy_{test}"] = by_classes(rows)
    for test, scores in _cnn_scores(results).items():
        summary[_CNN_KEYS.get(test, "cnn_accuracy")] = scores["accuracy"]
    return summary


def _svm_sentence(results: ReportInputs, table: pd.DataFrame) -> str:
    design, rows = results.fact("design"), _svm_rows(results, table)
    last, classes = rows.iloc[-1], design["classes"]
    what = (
        f"{classes[0]} from {classes[1]}" if len(classes) == 2 else f"{len(classes)} classes apart"
    )
    about = [f"chance {1 / len(classes):.0%}"] + [format_p(last.p)] * bool(design["draws"])
    pairs = rows.accuracy[:-1]
    return (
        f"In {last.held_out} the SVM told {what} with {last.accuracy:.1%} accuracy "
        f"({', '.join(about)})"
        + (f", and the hardest pair with {pairs.min():.1%}." if len(pairs) else ".")
    )


def _cnn_sentence(results: ReportInputs) -> str:
    scores, noun = _cnn_scores(results), feature_noun(results.study["kind"])
    parts = [
        f"{s['accuracy']:.1%} on {s['held_out']}" for t, s in scores.items() if t != "shuffled"
    ]
    control = scores.get("shuffled")
    return f"From one {noun}'s series at a time, the CNN reached {listing(parts)}" + (
        f"; with shuffled labels, {control['accuracy']:.1%}." if control else "."
    )


def _percent(accuracy: float | None, error: float | None = None) -> str:
    if pd.isna(accuracy):
        return "n/a"
    return f"{accuracy:.1%}" + ("" if pd.isna(error) else f" ± {100 * (error or 0):.1f}")


def _accuracy_grid(table: pd.DataFrame, rows: list[str], columns: str) -> pd.DataFrame:
    """Return accuracies and their errors, with a column for each value of ``columns``."""
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table.to_dict("records"):
        key = tuple(row[name] for name in rows)
        found = cells.setdefault(key, dict(zip(rows, key, strict=True)))
        found[f"{row[columns]} "] = _percent(row["accuracy"], row["se"])
    return pd.DataFrame(list(cells.values()))


def _patterns(results: ReportInputs) -> Section:
    design = results.fact("design")
    sizes = results.table("tables/excerpts.tsv")["class"].value_counts()
    counts = listing([f"{sizes[name]:,} of {name}" for name in design["classes"]])
    who = count(design["n_groups"], design["unit"])
    text = f"{who} gave {design['n_excerpts']:,} excerpts: {counts}."
    caption = "The mean of each class's patterns, without a threshold."
    return Section(
        "Activation patterns", [text, Picture(results.path("figures/class_means.png"), caption)]
    )


def _svm(results: ReportInputs, table: pd.DataFrame) -> Section:
    design, main = results.fact("design"), _svm_rows(results, table)
    shown = pd.DataFrame({"classes": main.classes, "excerpts": main.n})
    shown["accuracy"] = list(map(_percent, main.accuracy, main.se))
    for column in ("sensitivity", "specificity"):
        shown[column] = main[column].map(_percent)
    shown["AUC"] = main.auc.map("{:.3f}".format, na_action="ignore")
    if design["draws"]:
        shown["p"] = main.p
    compared = table if len(main) <= 4 else table[table.classes == _ALL]
    return Section(
        "Spatial decoding",
        [
            Tabular(
                shown,
                f"The SVM, with one {design['unit']} left out at a time. Accuracy is balanced over "
                f"the classes, ± its standard error over {design['unit']}s; sensitivity is the hit "
                "rate of a pair's first class, and specificity that of its second.",
            ),
            Picture(results.path("figures/roc.png"), "Held-out decisions, pooled over the folds."),
            Tabular(
                _accuracy_grid(compared, ["method", "held_out"], "classes"),
                "The SVM beside its baselines: support vector regression (SVR) and principal "
                "components regression (PCR) on the same patterns, and SVMs on other features. "
                "tables/svm_accuracy.tsv has every figure.",
            ),
        ],
    )


def _weights(results: ReportInputs, settings: DecodeSettings) -> Section:
    regions, noun = results.table("tables/regions.tsv"), feature_noun(results.study["kind"])
    n_stable = int((np.abs(results.array("stable")) > 0).any(axis=0).sum())
    colours = (
        "Red speaks for a pair's first class, and blue for its second."
        if results.fact("maps_by_pair")
        else "Each class's evidence is summed over its pairs."
    )
    regions["share"] = regions.share_selected.map("{:.0%}".format)
    listed = regions.assign(entry=regions.region + " (" + regions.share + ")")
    grid = listed.pivot(index=["class", "rank"], columns="method", values="entry")
    grid = grid.reindex(columns=["bootstrap", "rfe"]).rename(columns={"rfe": "RFE"}).fillna("")
    text = (
        f"The weights of {count(n_stable, noun)} are stable over bootstrap samples, at a false "
        f"discovery rate of {settings.fdr:g}. With those that survive recursive elimination (RFE), "
        f"they give {count(regions.region.nunique(), 'region')} of significance. A weight shows "
        "what the classifier uses, which may be a response or noise that it cancels."
    )
    return Section(
        "Stable weights and regions of significance",
        [
            text,
            Picture(
                results.path("figures/bootstrap.png"), f"Significant bootstrap ratios. {colours}"
            ),
            Picture(
                results.path("figures/rfe.png"),
                f"The {100 * settings.rfe_keep:g}% that survive; there are as many without any "
                f"effect. {colours}",
            ),
            Tabular(
                grid.reset_index(),
                "The regions with the highest share of selected features, from tables/regions.tsv.",
                max_rows=48,
            ),
        ],
    )


def _cnn(results: ReportInputs, settings: DecodeSettings) -> Section:
    unit, scores = results.fact("design")["unit"], _cnn_scores(results)
    text = ""
    if "groups" in scores:
        text = (
            f"The accuracy on new {unit}s asks whether the CNN recognises these stimuli in {unit}s "
            "that it has not seen. "
        )
        text += (
            "That on new excerpts asks whether it has learnt the category itself, since nobody "
            "was trained on the stimuli that it is tested on; with few stimuli it scatters more "
            f"widely than its error over {unit}s suggests. "
            if "new_excerpts" in scores
            else "There is no separate test on new excerpts, because a class has only one "
            f"stimulus, or no two {unit}s are known to share one. "
        )
    if not (settings.regions or settings.as_published):
        text += "Each fold chose its regions from its own training data, so some have fewer folds."
    table = results.table("tables/cnn_accuracy.tsv")
    real = table.held_out != results.fact("design")["held_out"]["shuffled"]
    table = table[table.region.isin(table.region[real])]
    grid = _accuracy_grid(table, ["region"], "held_out").fillna("")
    first = table.drop_duplicates("region")
    grid.insert(1, "size", [f"{n:,.0f}" if n > 0 else "" for n in first["size"]])
    grid.insert(2, "folds", [f"{n:.0f}" if n > 0 else "" for n in first.folds])
    caption = (
        "Thin lines are regions. The held-out curves rest on a sample of 256 series, and had no "
        "influence on training."
    )
    blocks: Blocks = [
        Tabular(
            grid, f"Balanced accuracy on single series, ± its standard error over {unit}s.", 40
        ),
        Picture(results.path("figures/learning.png"), caption),
    ]
    return Section("Temporal decoding", [text.strip(), *blocks] if text else blocks)


def _voxels(results: ReportInputs, settings: DecodeSettings) -> Section:
    table, noun = (
        results.table("tables/significant_voxels.tsv"),
        feature_noun(results.study["kind"]),
    )
    overall = table[table["class"] == _ALL]
    guessed = (overall["size"] * overall.share_by_guessing).sum()
    text = (
        f"Of {count(int(overall['size'].sum()), noun)} in {count(len(overall), 'region')}, "
        f"{int(overall.n_significant.sum()):,} were classed rightly in at least "
        f"{100 * settings.voxel_accuracy:g}% of their held-out excerpts; guessing would pass about "
        f"{guessed:,.0f}."
        + " These are the regions that at least half as many folds chose as the commonest."
        * (not (settings.regions or settings.as_published))
    )
    shares = (
        "Bars count all classes alike. Dots count one class's excerpts, so a network that favours "
        "a class raises that dot and lowers the others."
    )
    return Section(
        f"{count(2, noun)[2:].capitalize()} of significance",
        [
            text,
            Picture(results.path("figures/voxel_shares.png"), shares),
            Picture(
                results.path("figures/significant_voxels.png"),
                "Balanced accuracy where it reaches the threshold.",
            ),
        ],
    )


def _kernels(results: ReportInputs) -> Blocks:
    if "figures/kernel_shapes.png" not in results:
        return []
    caption = (
        "Kernels of the last layer whose spectrum rises, over those whose spectrum falls; the "
        "signs tell whether the low, middle and high frequency lie above their mean. Untrained "
        "networks scatter around 1, the more so the fewer kernels are counted, so this is a "
        "description and no test. The counts are in tables/kernel_shapes.tsv."
    )
    return [Picture(results.path("figures/kernel_shapes.png"), caption)]


def _sound(results: ReportInputs) -> Blocks:
    if "figures/acoustics.png" not in results:
        return []
    caption = (
        "Above, the first stimulus of each class, for up to two minutes, with the centroid's mean "
        "over a second in bold; below, every stimulus. tables/acoustics.tsv has all the features."
    )
    return [Picture(results.path("figures/acoustics.png"), caption)]
