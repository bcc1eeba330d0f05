"""The headline of decoding: the accuracies, and what they generalise over."""

from collections.abc import Iterator

from natflow.report._findings import format_p, listing
from natflow.workflows.decode.report._decoded import ALPHA, Decoded


def _accuracy(found: Decoded) -> str:
    classes, rows = found.design["classes"], found.svm()
    last, pairs, on_new = rows.iloc[-1], rows.accuracy[:-1], found.svm("new_excerpts").accuracy
    what = " against ".join(classes) if len(classes) == 2 else f"{len(classes)} classes"
    who = last.held_out + " of this one subject" * (found.units == "runs")
    hardest = f"; the hardest pair, {pairs.min():.1%}" if len(pairs) else ""
    new = "pieces of the same stimuli" if found.has_single_stimulus else "stimuli"
    return (
        f"For {what}, the SVM reached {last.accuracy:.1%} accuracy in {who} "
        f"(chance {1 / len(classes):.0%}{hardest})"
        + (f", and {on_new.iloc[-1]:.1%} on new {new} too." if len(on_new) else ".")
    )


def _claim_for_shared_stimuli(found: Decoded) -> str:
    last, units, these = found.svm().iloc[-1], found.units, found.these_stimuli
    if not found.design["draws"]:
        return f"There is no test, and accuracy in new {units} is about {these} only."
    over_units = f"{format_p(last.p_these_stimuli)}, tested over {units}"
    if not found.design["groupings"]:
        return f"The test is about {these}, not about their classes ({over_units})."
    if found.design["groupings"][-1] <= found.design["draws"] and found.smallest_p[-1] > ALPHA:
        return (
            f"The stimuli are too few to test whether their classes differ (no p below "
            f"{found.smallest_p[-1]:.2g} is possible), so this is about {these} only "
            f"({over_units})."
        )
    over_both = f"{format_p(last.p)}, tested over stimuli and {units}"
    regrouped = f"other groupings of them reach {last.regrouped_accuracy:.1%} on average"
    if last.p <= ALPHA:
        return f"The classes differ beyond {these} ({over_both}); {regrouped}."
    if last.p_these_stimuli <= ALPHA:
        return f"That may hold for {these} only: {regrouped} ({over_both})."
    return f"That is not significantly above chance ({over_both})."


def _claim(found: Decoded) -> str:
    if found.shares_stimuli:
        return _claim_for_shared_stimuli(found)
    if not found.design["draws"]:
        return "There is no test."
    p, is_crossed = found.svm().p.iloc[-1], found.design["stimuli_are"] == "crossed"
    scope = "; all classes had the same stimuli" if is_crossed else ", each with stimuli of its own"
    verdict = "above" if p <= ALPHA else "not significantly above"
    return f"That is {verdict} chance ({format_p(p)}, tested over {found.units}{scope})."


def _cnn(found: Decoded) -> str:
    on = {test: scores["held_out"] for test, scores in found.cnn.items() if test != "shuffled"}
    if found.shares_stimuli and "groups" in on:
        on["groups"] += " with the same stimuli"
    if "new_excerpts" in on:
        on["new_excerpts"] = (
            "new pieces of them" if found.has_single_stimulus else "new stimuli too"
        )
    parts = [f"{found.cnn[test]['accuracy']:.1%} on {what}" for test, what in on.items()]
    control = found.cnn.get("shuffled")
    shuffled = f"; with shuffled labels, {control['accuracy']:.1%}" if control else ""
    return (
        f"From one {found.noun}'s series at a time, the CNN reached {listing(parts)}"
        f"{shuffled}. Its accuracies have no test."
    )


def headline(found: Decoded) -> Iterator[str]:
    """Yield the sentences of the headline."""
    yield _accuracy(found)
    yield _claim(found)
    if found.cnn:
        yield _cnn(found)
