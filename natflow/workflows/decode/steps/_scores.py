"""The step that scores the SVM and its baselines."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from natflow.interfaces._kinds import Array
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding._excerpts import Excerpts, accuracy_over_groups, standard_error
from natflow.methods.resampling._draws import p_against_null
from natflow.workflows.decode.steps._kinds import ALL_CLASSES, Design

# Sound is the same for every subject, so a decoder tested on this has no error over subjects.
NEW_STIMULI = "new stimuli"
_COLUMNS = (
    *("method", "held_out", "classes", "n", "accuracy", "se", "sensitivity", "specificity", "auc"),
    *("p", "se_stimuli", "p_these_stimuli", "regrouped_accuracy"),
)


def _score_rows(decisions: np.ndarray, excerpts: Excerpts) -> Iterator[dict[str, Any]]:
    from sklearn.metrics import roc_auc_score

    from natflow.methods.decoding._cross_validation import correct_answers

    for row, correct in enumerate(correct_answers(decisions, excerpts)):
        tested = ~np.isnan(correct)
        accuracy, error = accuracy_over_groups(correct, excerpts)
        scores = {"classes": ALL_CLASSES, "n": tested.sum(), "accuracy": accuracy, "se": error}
        scores["se_stimuli"] = standard_error(correct, excerpts.labels, excerpts.stimuli)
        if row < len(excerpts.pairs):
            pair = excerpts.pairs[row]
            scores["classes"] = excerpts.pair_name(pair)
            positive = excerpts.labels[tested] == pair[0]
            if positive.any() and not positive.all():
                scores["sensitivity"] = correct[tested][positive].mean()
                scores["specificity"] = correct[tested][~positive].mean()
                scores["auc"] = roc_auc_score(positive, decisions[row, tested])
        yield scores


def _tests(
    decisions: np.ndarray,
    excerpts: Excerpts,
    nulls: Sequence[np.ndarray],
    stimulus_nulls: Sequence[np.ndarray],
) -> dict[str, np.ndarray]:
    """Return the columns of p-values; with both nulls, an accuracy must pass both."""
    from natflow.methods.decoding._accuracy_tests import p_over_stimuli, ranked_accuracies

    observed, found = ranked_accuracies(decisions, excerpts), {}
    if nulls:
        columns = zip(observed, np.concatenate(nulls).T, strict=True)
        found["p"] = found["p_these_stimuli"] = np.array([p_against_null(*c) for c in columns])
    if stimulus_nulls:
        null = np.concatenate(stimulus_nulls)
        found["p"] = np.maximum(found.get("p", 0), p_over_stimuli(observed, null))
        found["regrouped_accuracy"] = np.ma.masked_invalid(null).mean(axis=0).filled(np.nan)
    return found


def _answers(decisions: np.ndarray, excerpts: Excerpts) -> Outputs:
    import pandas as pd
    from sklearn.metrics import confusion_matrix, roc_curve

    from natflow.methods.decoding._cross_validation import voted_classes

    classes, curves = np.array(excerpts.classes), []
    voted = voted_classes(decisions, excerpts)
    predictions = {
        "excerpt": np.arange(len(excerpts)) + 1,
        "class": classes[excerpts.labels],
        "predicted": classes[voted],
    }
    for pair, values in zip(excerpts.pairs, decisions, strict=True):
        name, rows = excerpts.pair_name(pair), np.isin(excerpts.labels, pair)
        predictions[f"decision {name}"] = values
        false, true, _ = roc_curve(excerpts.labels[rows] == pair[0], values[rows])
        curve = {"classes": name, "false_positive_rate": false, "true_positive_rate": true}
        curves.append(pd.DataFrame(curve))
    return {
        "predictions": pd.DataFrame(predictions),
        "roc": pd.concat(curves),
        "confusion": confusion_matrix(excerpts.labels, voted),
    }


@step(
    {
        "accuracy": "A table of each decoder's accuracy, sensitivity, specificity and AUC.",
        "predictions": "The first decoder's answer for each excerpt.",
        "roc": "Its ROC curves.",
        "confusion": "Its counts, class presented x class decoded.",
    },
    needs=Needs(0.2),
)
def score_decoders(
    decisions: list[Array],
    excerpts: list[Design],
    methods: list[str],
    held_out: list[str],
    nulls: Sequence[Array] = (),
    stimulus_nulls: Sequence[Array] = (),
) -> Outputs:
    """Tabulate decoders' balanced accuracy, sensitivity, specificity and ROC; test the first.

    Parameters
    ----------
    decisions
        From ``cross_validate`` or ``acoustic_decoding``.
    excerpts
        From ``describe_excerpts``, for each of the decisions.
    methods, held_out
        A name for each, and what each was tested on.
    nulls
        The chunks of ``accuracy_null``, which tests over subjects.
    stimulus_nulls
        Chunks of accuracies with the stimuli dealt anew to the classes, as ``natflow decode`` makes
        them. With these, p holds over stimuli too.
    """
    import pandas as pd

    decoders = zip(decisions, excerpts, methods, held_out, strict=True)
    rows = [
        {"method": method, "held_out": tested_on, **scores}
        | ({"se": np.nan} if tested_on == NEW_STIMULI else {})
        for values, design, method, tested_on in decoders
        for scores in _score_rows(values, design)
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    for column, values in _tests(decisions[0], excerpts[0], nulls, stimulus_nulls).items():
        table[column] = pd.Series(values)
    return {"accuracy": table, **_answers(decisions[0], excerpts[0])}
