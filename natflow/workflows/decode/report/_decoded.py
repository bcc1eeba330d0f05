"""The results of decoding, as the parts of the report read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from natflow.report._findings import ReportInputs, count, feature_noun
from natflow.workflows.decode._settings import DecodeSettings

ALPHA = 0.05


def percent(accuracy: float | None, error: float | None = None) -> str:
    """Return ``81.2% ± 3.4``."""
    if pd.isna(accuracy):
        return "n/a"
    return f"{accuracy:.1%}" + ("" if pd.isna(error) else f" ± {100 * (error or 0):.1f}")


@dataclass(frozen=True)
class Decoded:
    """A finished analysis. A ``test`` is "groups", "new_excerpts" or "shuffled"."""

    results: ReportInputs
    settings: DecodeSettings

    @property
    def design(self) -> dict[str, Any]:
        return self.results.fact("design")

    @property
    def units(self) -> str:
        """What was held out: "subjects" or, in a study of one, "runs"."""
        return f"{self.design['unit']}s"

    @property
    def noun(self) -> str:
        return feature_noun(self.results.study["kind"])

    @property
    def shares_stimuli(self) -> bool:
        """Whether the classes are groups of stimuli that were presented again and again."""
        return bool(self.design["stimuli_are"] == "shared")

    @property
    def these_stimuli(self) -> str:
        return f"these {count(sum(self.design['n_stimuli']), 'stimulus', 'stimuli')}"

    @property
    def has_single_stimulus(self) -> bool:
        """Whether a class has one stimulus, so that its new excerpts are pieces of the same."""
        return self.shares_stimuli and min(self.design["n_stimuli"]) == 1

    @property
    def smallest_p(self) -> list[float]:
        """The least p that each comparison of the SVM could get; empty without a test."""
        draws, n = self.design["draws"], len(self.svm())
        return [1 / tried for tried in self.design["groupings"] or [draws + 1] * n * bool(draws)]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """All decoders' scores."""
        return self.results.table("tables/svm_accuracy.tsv")

    def is_test(self, table: pd.DataFrame, test: str) -> pd.Series:
        return table.held_out == self.design["held_out"][test]

    def svm(self, test: str = "groups") -> pd.DataFrame:
        """Return the SVM's scores: a row for each pair and, last, for all classes."""
        return self.scores[(self.scores.method == "SVM") & self.is_test(self.scores, test)]

    @cached_property
    def cnn(self) -> dict[str, dict[str, Any]]:
        """The CNN's scores in each of its tests."""
        tests = self.results.fact("cnn")["folds"] if self.settings.cnn else ()
        return {test: self.results.json(f"cnn/{test}") for test in tests}

    def selected(self, key: str) -> np.ndarray:
        """Return which (pair, feature) of thresholded maps passed."""
        return np.abs(self.results.array(key)) > 0

    def accuracy_grid(self, table: pd.DataFrame, rows: list[str], columns: str) -> pd.DataFrame:
        """Return accuracies and their errors, with a column for each value of ``columns``.

        On new excerpts, the error is over subjects or over stimuli, whichever is larger.
        """
        on_new = self.is_test(table, "new_excerpts") | table.se.isna()
        table = table.assign(error=np.fmax(table.se, table.se_stimuli.where(on_new)))
        cells: dict[tuple[str, ...], dict[str, str]] = {}
        for row in table.to_dict("records"):
            key = tuple(row[name] for name in rows)
            found = cells.setdefault(key, dict(zip(rows, key, strict=True)))
            # The space keeps a column apart from a row label of the same name.
            found[f"{row[columns]} "] = percent(row["accuracy"], row["error"])
        return pd.DataFrame(list(cells.values())).fillna("")
