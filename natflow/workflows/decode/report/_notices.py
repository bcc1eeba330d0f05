"""What a reader must know before trusting the figures of decoding."""

from collections.abc import Iterator
from typing import Any

from natflow.report._findings import ReportInputs, count
from natflow.workflows.decode.report._decoded import ALPHA, Decoded

_CONFOUNDS = {
    "runs": "Each run holds one class, so whatever else differs between those runs, such as their "
    "order or head motion, is decoded too. No test here can tell it from the classes.",
    "order": "The classes follow one another in the same order in every run, so slow changes such "
    "as fatigue are decoded too. No test here can tell them from the classes.",
}


def _cnn_notices(results: ReportInputs, design: dict[str, Any]) -> Iterator[str]:
    cnn, (shortest, longest) = results.fact("cnn"), design["volumes"]
    if longest > cnn["volumes"] + 1:
        lengths = f"{shortest} to {longest}" if shortest < longest else f"{longest}"
        yield (
            f"Excerpts last {lengths} volumes, and the CNN sees the first {cnn['volumes']} of "
            "each. --excerpt-seconds cuts them into equal pieces, so that the rest is used too."
        )
    main = results.json(f"cnn/{next(iter(cnn['folds']))}")
    trained = [curve[-1][2] for curve in main["curves"].values()]
    if max(trained) < 1 / len(design["classes"]) + 0.05:
        yield (
            "The CNN stayed near chance even on its training series. Unless the series hold no "
            "class information, it needs more --steps or a higher --learning-rate."
        )


def _test_notices(found: Decoded) -> Iterator[str]:
    draws = found.design["draws"]
    if not draws and found.settings.draws is None:
        yield "The SVM's accuracy has no p-value, which would take long here; --draws adds it."
    elif draws and 1 / (draws + 1) > ALPHA:
        yield f"With {count(draws, 'draw')} no p-value can reach {ALPHA:g}."
    elif too_few := [p for p in found.smallest_p if p > ALPHA]:
        which = (
            "" if len(too_few) == len(found.smallest_p) else f" for {count(len(too_few), 'pair')}"
        )
        yield (
            f"There are too few stimuli for the SVM's p-value to reach {ALPHA:g}{which}, however "
            "well it decodes: two classes need at least four stimuli each, and pieces of one "
            f"stimulus count as one. If {found.units} did not all have the same stimuli, name them "
            "in an 'excerpt' column of the events."
        )


def decode_notices(found: Decoded) -> Iterator[str]:
    """Yield the notices at the top of the report."""
    results, settings, design = found.results, found.settings, found.design
    quality = results.json("quality")
    if settings.as_published:
        yield (
            "These are the published procedures. Reading bootstrap ratios as normal scores finds "
            "stable weights in pure noise."
            + settings.cnn
            * (
                " The CNN is tested on subjects and stimuli that it was trained on, in regions "
                "chosen from all the data, so its accuracies say nothing about new ones; without "
                "--as-published they do."
            )
        )
    if quality["runs_are_centred"]:
        yield (
            "Each run holds one class and has a mean of zero, as after z-scoring, so the classes' "
            "mean activation cannot differ: expect chance from the SVM on patterns (less on new "
            "excerpts, which must cancel the rest of their run), and no meaning in its maps and "
            "regions. Connectivity and the CNN's series are not affected."
        )
    if quality["missing_share"] > 0.01:
        yield (
            f"{quality['missing_share']:.0%} of the patterns' values come from flat or missing "
            "series, and count as zero. --mask can leave those places out."
        )
    yield from _test_notices(found)
    if design["confound"]:
        yield _CONFOUNDS[design["confound"]]
    if settings.atlas is None and results.study["kind"] != "parcels":
        yield "There is no --atlas, so the regions are compact tiles of equal size."
    if settings.cnn:
        yield from _cnn_notices(results, design)
