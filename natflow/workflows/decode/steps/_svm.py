"""Steps that cross-validate the SVM and its baselines, and score them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.interfaces._chunks import ChunkInputs, share_of
from natflow.methods.decoding._excerpts import Excerpts, accuracy_over_groups, split_folds
from natflow.methods.resampling._draws import p_against_null
from natflow.workflows.decode.steps._patterns import read_excerpts

ALL_CLASSES = "all classes"
# Sound is the same for every subject, so a decoder tested on this has no error over subjects.
NEW_STIMULI = "new stimuli"


class GramInputs(StepInputs):
    gram = input_file("from gram_matrix")
    excerpts = input_file("from describe_excerpts")
    c = traits.Float(1.0, usedefault=True, desc="the SVM's cost")


class _CrossValidateInputs(GramInputs):
    learner = traits.Enum(
        "svm", "svr", "pcr", usedefault=True, desc="SVM, SVR or principal components regression"
    )
    split = traits.Enum(
        "groups", "new_excerpts", usedefault=True, desc="hold out groups, or also their stimuli"
    )
    folds = traits.Int(desc="number of folds; by default one for each group")


class DecisionOutputs(StepOutputs):
    decisions = output_file("held-out decision values, pair of classes x excerpt (.npy)")


class CrossValidate(Step):
    input_spec = _CrossValidateInputs
    output_spec = DecisionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._cross_validation import learner, pair_decisions

        given, excerpts = self.inputs, read_excerpts(self.inputs.excerpts)
        folds = split_folds(excerpts, given.split, self._optional("folds"))
        fit = learner(given.learner, given.c)
        decisions = pair_decisions(np.load(given.gram), excerpts, folds, fit)
        return {"decisions": self._save_array("decisions", decisions)}


class _AccuracyNullInputs(GramInputs, ChunkInputs):
    draws = traits.Int(999, usedefault=True, desc="the number of draws, over all chunks")


class _AccuracyNullOutputs(StepOutputs):
    null = output_file("draw x pair of classes, and the vote among all (.npy)")


class AccuracyNull(Step):
    input_spec = _AccuracyNullInputs
    output_spec = _AccuracyNullOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._cross_validation import accuracy_null

        given, excerpts = self.inputs, read_excerpts(self.inputs.excerpts)
        draws = share_of(given, given.draws)
        null = accuracy_null(np.load(given.gram), excerpts, draws, given.seed, given.c)
        return {"null": self._save_array("null", null)}


class _ScoreDecodersInputs(StepInputs):
    decisions = input_files("from cross_validate or acoustic_decoding; the first is the main one")
    excerpts = input_files("from describe_excerpts, for each of the decisions")
    methods = traits.List(traits.Str, mandatory=True, desc="a name for each")
    held_out = traits.List(traits.Str, mandatory=True, desc="what each was tested on")
    nulls = input_files("from accuracy_null, for the first", mandatory=False)


class _ScoreDecodersOutputs(StepOutputs):
    accuracy = output_file("accuracy, sensitivity, specificity, AUC and p of each (.tsv)")
    predictions = output_file("the first's answer for each excerpt (.tsv)")
    roc = output_file("the first's ROC curves (.tsv)")
    confusion = output_file("the first's counts, class presented x class decoded (.npy)")


def _score_rows(decisions: np.ndarray, excerpts: Excerpts) -> Iterator[dict[str, Any]]:
    from sklearn.metrics import roc_auc_score

    from natflow.methods.decoding._cross_validation import correct_answers

    for row, correct in enumerate(correct_answers(decisions, excerpts)):
        tested = ~np.isnan(correct)
        accuracy, error = accuracy_over_groups(correct, excerpts)
        scores = {"classes": ALL_CLASSES, "n": tested.sum(), "accuracy": accuracy, "se": error}
        if row < len(excerpts.pairs):
            pair = excerpts.pairs[row]
            scores["classes"] = excerpts.pair_name(pair)
            positive = excerpts.labels[tested] == pair[0]
            if positive.any() and not positive.all():
                scores["sensitivity"] = correct[tested][positive].mean()
                scores["specificity"] = correct[tested][~positive].mean()
                scores["auc"] = roc_auc_score(positive, decisions[row, tested])
        yield scores


class ScoreDecoders(Step):
    input_spec = _ScoreDecodersInputs
    output_spec = _ScoreDecodersOutputs

    def _accuracy(self) -> Any:
        import pandas as pd

        given = self.inputs
        decoders = zip(given.decisions, given.excerpts, given.methods, given.held_out, strict=True)
        rows = [
            {"method": method, "held_out": held_out, **scores}
            | ({"se": np.nan} if held_out == NEW_STIMULI else {})
            for decisions, excerpts, method, held_out in decoders
            for scores in _score_rows(np.load(decisions), read_excerpts(excerpts))
        ]
        if nulls := self._optional("nulls"):
            null = np.concatenate([np.load(path) for path in nulls])
            for row, column in zip(rows, null.T, strict=False):
                row["p"] = float(p_against_null(row["accuracy"], column))
        columns = [
            "method",
            "held_out",
            "classes",
            "n",
            "accuracy",
            "se",
            "sensitivity",
            "specificity",
            "auc",
            "p",
        ]
        return pd.DataFrame(rows, columns=columns)

    def _compute(self) -> dict[str, Any]:
        import pandas as pd
        from sklearn.metrics import confusion_matrix, roc_curve

        from natflow.methods.decoding._cross_validation import voted_classes

        decisions, excerpts = (
            np.load(self.inputs.decisions[0]),
            read_excerpts(self.inputs.excerpts[0]),
        )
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
            "accuracy": self._save_table("accuracy", self._accuracy()),
            "predictions": self._save_table("predictions", pd.DataFrame(predictions)),
            "roc": self._save_table("roc", pd.concat(curves)),
            "confusion": self._save_array("confusion", confusion_matrix(excerpts.labels, voted)),
        }
