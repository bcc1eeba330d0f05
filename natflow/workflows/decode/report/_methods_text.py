"""The methods paragraph of decoding."""

from collections.abc import Iterator
from typing import Any

from natflow.report._findings import ReportInputs, count, feature_noun, listing
from natflow.report._methods import FDR_REFERENCE
from natflow.workflows.decode._settings import DecodeSettings, training_rule

_YU = (
    "Yu S, Shi E, Wang R, Zhao S, Liu T, Jiang X, Zhang S (2022). A hybrid learning framework for "
    "fine-grained interpretation of brain spatiotemporal patterns during naturalistic functional "
    "magnetic resonance imaging. Frontiers in Human Neuroscience 16:944543."
)
REFERENCES = (_YU, FDR_REFERENCE)
_BASELINES = {
    "SVR": "support vector regression",
    "PCR": "regression on the principal components that held 95% of the variance",
    "SVM on connectivity": "an SVM on the correlations between regions",
    "SVM on sound": "an SVM on acoustic features that was tested on held-out stimuli",
}


def _test_methods(design: dict[str, Any]) -> Iterator[str]:
    if design["draws"]:
        yield (
            f"It was tested against {count(design['draws'], 'shuffle')} of the labels, among the "
            "events of a run or, where a run had one class, among runs or subjects."
        )
    if (others := max(design["groupings"], default=1) - 1) > 0:
        yield (
            f"Since {design['unit']}s shared their stimuli, it was also tested against up to "
            f"{count(others, 'other assignment')} of the stimuli to the classes, the same for all "
            f"{design['unit']}s, with ties broken by the mean held-out margin. We report the "
            "larger of the two p-values."
        )
    elif design["groupings"]:
        yield "The stimuli were too few to be permuted, so this test is about them alone."


def _svm_methods(results: ReportInputs, settings: DecodeSettings) -> Iterator[str]:
    design, noun = results.fact("design"), feature_noun(results.study["kind"])
    unit = design["unit"]
    response = "convolved with the SPM haemodynamic response" if settings.hrf else "unconvolved"
    estimate = (
        f"a GLM with one box-car per excerpt, {response}" if design["has_events"] else "its mean"
    )
    pieces = f" of {settings.excerpt_seconds:g} s" * bool(settings.excerpt_seconds)
    yield (
        f"Following Yu et al. (2022), each of {count(design['n_excerpts'], 'excerpt')}{pieces} "
        f"({listing(design['classes'])}) gave one activation pattern, from {estimate}, in standard "
        f"deviations of each {noun}'s series."
    )
    yield (
        f"A linear SVM (C = {settings.svm_c:g}, classes weighted equally) was trained for each "
        f"pair of classes and tested by leaving out one of {count(design['n_groups'], unit)} at a "
        "time" + ("; the pairs voted among all classes." if len(design["classes"]) > 2 else ".")
    )
    yield "Accuracy is the mean of the classes' hit rates."
    yield from _test_methods(design)
    methods = {name.partition(",")[0] for name in results.table("tables/svm_accuracy.tsv").method}
    yield f"The baselines were {listing([v for k, v in _BASELINES.items() if k in methods])}."
    reading = (
        "was read as a normal score"
        if settings.as_published
        else "(each rescaled to a difference of weighted class means) was divided by its expected "
        "size under pure noise, read as t with "
        f"{count(design['n_groups'] - 1, 'degree')} of freedom"
    )
    yield (
        f"The ratio of each weight's mean to its standard deviation over {design['bootstraps']:,} "
        f"bootstrap samples of {unit}s {reading}, and thresholded at a false discovery rate of "
        f"{settings.fdr:g} (Benjamini and Hochberg, 1995)."
    )
    top = "region" if settings.top_regions == 1 else f"{settings.top_regions} regions"
    if "stable_over_stimuli" in results:
        yield (
            "For the map over stimuli, each p-value was first raised to that of a t-test between "
            "the classes' stimulus means, if that was larger, or to 1 if the signs disagreed."
        )
    yield (
        "Recursive feature elimination dropped a "
        f"fifth of the features at a time until {100 * settings.rfe_keep:g}% remained. The regions "
        f"of significance were the union, over classes and these two methods, of the "
        f"{top} with the highest share of selected features."
    )


def _cnn_methods(results: ReportInputs, settings: DecodeSettings) -> Iterator[str]:
    design, cnn, noun = (
        results.fact("design"),
        results.fact("cnn"),
        feature_noun(results.study["kind"]),
    )
    optimizer, rate = training_rule(settings)
    where = (
        f"each of the named regions ({listing(settings.regions)})"
        if settings.regions
        else "each region"
    )
    yield (
        f"In {where} a one-dimensional CNN (five convolutions of 40, 32, 24, 16 and 8 filters of "
        "width 7, ReLU, max-pooling after the last four, a dense softmax layer) classified the "
        f"z-scored {cnn['volumes']}-volume series of one {noun} at a time. It was trained by "
        f"{'Adam' if optimizer == 'adam' else 'SGD'} (rate {rate:g}) on {settings.steps:,} "
        "class-balanced batches of 64 series."
    )
    if settings.as_published:
        yield "It was tested on one held-out excerpt at a time, and on a fifth of the series."
    else:
        yield (
            f"It was tested on held-out {design['unit']}s in {cnn['folds']['groups']} folds"
            + ", and again with their excerpts held out as well" * ("new_excerpts" in cnn["folds"])
            + (
                "."
                if settings.regions
                else "; regions were chosen anew from each fold's training data, with "
                f"{design['fold_bootstraps']:,} bootstrap samples."
            )
        )
    yield (
        f"A {noun} was of significance if it was classed rightly in at least "
        f"{100 * settings.voxel_accuracy:g}% of its held-out excerpts. The last layer's kernels "
        "were assigned to classes by the dense weights, and to six shapes by which of their three "
        "non-zero frequencies lay above the mean of the three."
    )


def decode_methods(results: ReportInputs, settings: DecodeSettings) -> Iterator[str]:
    """Yield the sentences of the methods paragraph."""
    yield from _svm_methods(results, settings)
    if settings.cnn:
        yield from _cnn_methods(results, settings)
    if settings.shuffled_control:
        yield "As a control, the analysis was repeated with shuffled labels."
    if "tables/acoustics.tsv" in results:
        yield "MFCCs, the spectral centroid and further acoustic features came from librosa."
