"""The affect workflow's methods paragraph, references and warnings."""

from collections.abc import Iterator
from typing import Any

from natflow.methods.decoding._affect_courses import ONSET_SECONDS
from natflow.report._findings import ReportInputs, count, feature_noun, listing
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.align.report._findings import alignment_methods, alignment_reference

_CHAN = (
    "Chan H-Y, Smidts A, Schoots VC, Sanfey AG, Boksem MAS (2020). Decoding dynamic affective "
    "responses to naturalistic videos with shared neural patterns. NeuroImage 216:116618."
)
_DOUBLED = "with the variance doubled for the folds' dependence"
_PLATT = (
    "Platt J (1999). Probabilistic outputs for support vector machines and comparisons to "
    "regularized likelihood methods. In: Advances in Large Margin Classifiers, 61-74."
)


def affect_references(results: ReportInputs, settings: AffectSettings) -> list[str]:
    """Return the works that the methods cite."""
    return [_CHAN, alignment_reference(results), *([] if settings.model else [_PLATT])]


def accuracy_test(results: ReportInputs, settings: AffectSettings) -> str:
    """Return the name of the test of accuracy against chance."""
    if settings.as_published:
        return "a binomial test over volumes"
    if results.fact("design")["on_films"]:
        return f"all circular shifts of the labels, alike for all subjects, {_DOUBLED}"
    over_subjects = f"a one-sided t-test over subjects, {_DOUBLED}"
    if "stimulus_draws" not in results:
        return over_subjects
    return (
        f"{over_subjects}, and by {results.fact('stimulus_draws'):,} permutations of the labels "
        "over the group's mean responses to the stimuli; the larger p is reported"
    )


def subject_test(results: ReportInputs, settings: AffectSettings) -> str:
    """Return the name of the test of one subject's accuracy."""
    if settings.as_published:
        return "a binomial test over their volumes"
    if results.fact("design")["on_films"]:
        return "circular shifts of their labels"
    return "permuting the labels of their events"


def course_null(test: dict[str, Any], n_films: int) -> str:
    """Return what a decoded course's correlation was tested against."""
    if test["null"] != "film order":
        shifts = f"{test['draws']:,} circular shifts in time"
        if test["tested_r"] == test["r"]:  # as published
            return shifts
        return f"{shifts} within each film, leaving out its mean and its first {ONSET_SECONDS:g} s"
    if test["length"] is None:
        return f"{test['draws']:,} shuffles of whole films"
    films = "the films" if test["n_films"] == n_films else f"the {test['n_films']} longest films"
    return (
        f"{test['draws']:,} random pairings of {films} with each other's ratings, over the first "
        f"{test['length']:,} volumes of each"
    )


def gain_test(results: ReportInputs, settings: AffectSettings) -> str:
    """Return the name of the test of aligned against unaligned accuracy."""
    if settings.as_published:
        return "Wilcoxon's signed ranks, two-sided"
    if results.fact("design")["on_films"]:
        return "the same shifts, two-sided"
    return "Wilcoxon's signed ranks, two-sided, with the variance doubled too"


def affect_methods(results: ReportInputs, settings: AffectSettings) -> Iterator[str]:
    """Yield the sentences of the methods paragraph."""
    design = results.fact("design")
    within = "over each subject's films" if settings.pool_films else "within each file"
    delay = f", and labels and ratings were delayed by {settings.lag:g} s" if settings.lag else ""
    yield f"Following Chan et al. (2020), every feature was z-scored {within}{delay}."
    if not settings.model:
        yield from _labels_and_features(results, settings)
    films = f"{count(len(design['films']), 'film')} ({count(design['film_volumes'], 'volume')})"
    yield alignment_methods(
        results, settings, "the films that it holds" if settings.model else films
    )
    if settings.model:
        yield "The saved linear support vector machines decoded each volume."
    else:
        yield from _training(results, settings)
    if "accuracy" in results:
        yield f"Balanced accuracy was tested against chance by {accuracy_test(results, settings)}."
        yield f"Each subject's own accuracy was tested by {subject_test(results, settings)}."
    if "accuracy" in results and not settings.model:
        yield f"Aligned and unaligned accuracy were compared by {gain_test(results, settings)}."
    yield from _comparisons(results, settings)


def _labels_and_features(results: ReportInputs, settings: AffectSettings) -> Iterator[str]:
    design, noun = results.fact("design"), feature_noun(results.study["kind"])
    labels = listing(list(design["levels"]))
    if settings.labels_from_ratings:
        yield (
            f"The {settings.rating_share:.0%} of volumes with the lowest and with the highest "
            f"ratings of {labels} were the two classes."
        )
    else:
        yield f"The events of {listing(design['train'])} gave the classes of {labels}."
    if len(design["contrasts"]) > len(design["levels"]) and settings.valence_pictures != "all":
        yield f"Valence was trained and tested on events of {settings.valence_pictures} arousal."
    if settings.features:
        yield f"Features were those of the mask {settings.features.name}."
    elif settings.select:
        who = "all subjects" if settings.as_published else "each fold's training data alone"
        size = f", clusters of over {count(settings.select_size, noun)}" * (noun != "parcel")
        smoothed = f", smoothed by {settings.select_smooth:g} mm FWHM"
        yield (
            f"Features were selected from {who}, by a block GLM per subject and group t-tests of "
            f"{listing(design['contrasts'])} (p < {settings.select_p:g} in each direction{size}); "
            f"their union was used{smoothed * bool(settings.select_smooth and size)}."
        )


def _training(results: ReportInputs, settings: AffectSettings) -> Iterator[str]:
    held = f"subjects in {settings.folds} groups" if settings.folds else "one subject at a time"
    yield (
        f"Linear support vector machines (C = {settings.svm_c:g} on patterns scaled to unit mean "
        f"length, classes weighted equally) were trained on single volumes, holding out {held}; "
        "probabilities came from Platt (1999) scaling within the training subjects."
    )
    if results.fact("design")["on_films"]:
        yield (
            "The labelled films were divided into two parts, and each part was decoded with the "
            "features, alignment and classifiers of the other; courses were centred in each part."
        )


def _comparisons(results: ReportInputs, settings: AffectSettings) -> Iterator[str]:
    doubled = results.fact("design")["on_films"] and not settings.as_published
    if test := next(iter(results.json("courses").values()), None):
        null = course_null(test, len(results.fact("design")["films"]))
        yield (
            "The group's mean decoded course was correlated with the continuous ratings and "
            f"tested against {null} (one-tailed{', variance doubled' * doubled})."
        )
    if "film_means" in results:
        rois = results.json("film_means")["rois"]
        test = (
            "a t-test" if settings.as_published else f"{settings.draws:,} permutations of the films"
        )
        regions = f", on the mean signals of the {listing(rois)}, and on both" if rois else ""
        yield (
            "Each film's mean probability was correlated with the subject's own ratings (mean "
            f"Fisher z, tested by {test}). Ratings were regressed on those means{regions}, in "
            "mixed models with a random intercept per subject, fitted by maximum likelihood. "
            "As controls, the same was done for the mean activation of the decoder's features"
            + ", for the decoder without alignment" * (not settings.model)
            + ", and for each region alone" * bool(rois)
            + "."
        )


def affect_warnings(results: ReportInputs, settings: AffectSettings) -> Iterator[str]:
    """Yield what limits the conclusions."""
    if settings.as_published:
        leak = (
            "Features were selected with the held-out subjects' labels, which inflates accuracy. "
            * ("share" in results)
        )
        yield (
            f"These are the paper's own procedures. {leak}The binomial test takes autocorrelated "
            "volumes for independent trials, the t-test of film means ignores that all "
            "subjects saw the same films, and the shuffle of whole films that they all have an "
            "onset; all three find effects in data that have none."
        )
    if "circular" in results and (films := results.fact("circular")):
        yield (
            f"The model was trained on the labels of {listing(films)}, so agreement with ratings "
            "of those films is no evidence that it decodes them."
        )
    tests = results.json("courses").values()
    if tests and 1 / ((draws := min(test["draws"] for test in tests)) + 1) > settings.alpha:
        yield f"With {count(draws, 'draw')} the courses' p cannot fall below {settings.alpha:g}."
