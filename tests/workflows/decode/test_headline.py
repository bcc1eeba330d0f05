import pandas as pd
import pytest

from natflow.report._findings import ReportInputs
from natflow.settings import DecodeSettings
from natflow.workflows.decode.report._decoded import Decoded
from natflow.workflows.decode.report._headline import headline
from natflow.workflows.decode.report._notices import _test_notices

HELD_OUT = {"groups": "new subjects", "new_excerpts": "new subjects and excerpts"}
DESIGN = {"classes": ["a", "b"], "unit": "subject", "held_out": HELD_OUT, "draws": 99}
DESIGN |= {"stimuli_are": "shared", "n_stimuli": [7, 7], "groupings": [100]}
UNSHARED = {"n_stimuli": None, "groupings": []}


@pytest.mark.parametrize(
    ("design", "p", "these", "said"),
    [
        ({}, 0.02, 0.01, "classes differ beyond these 14 stimuli (p = 0.02, tested over stimuli"),
        ({}, 0.4, 0.01, "14 stimuli only: other groupings of them reach 80.0% on average (p = 0.4"),
        ({}, 0.6, 0.5, "not significantly above chance (p = 0.6"),
        ({"n_stimuli": [3, 3], "groupings": [10]}, 0.1, 0.01, "too few to test whether their"),
        ({"n_stimuli": [1, 1], "groupings": [1]}, 1, 0.01, "2 stimuli only (p = 0.01, tested over"),
        ({"groupings": []}, 0.01, 0.01, "about these 14 stimuli, not about their classes"),
        ({"groupings": [], "draws": 0}, None, None, "no test, and accuracy in new subjects is"),
        ({"stimuli_are": "unique", **UNSHARED}, 0.01, 0.01, "each with stimuli of its own"),
        ({"stimuli_are": "crossed", **UNSHARED}, 0.3, 0.3, "all classes had the same stimuli"),
    ],
)
def test_the_headline_says_what_its_test_is_about(tmp_path, design, p, these, said):
    row = {"method": "SVM", "held_out": "new subjects", "classes": "a/b", "accuracy": 0.85}
    row |= {"p": p, "p_these_stimuli": these, "regrouped_accuracy": 0.8}
    pd.DataFrame([row]).to_csv(path := tmp_path / "scores.tsv", sep="\t", index=False, na_rep="n/a")
    results = ReportInputs({"tables/svm_accuracy.tsv": path}, {"design": DESIGN | design}, {})
    found = Decoded(results, DecodeSettings(cnn=False, draws=99))
    assert said in " ".join(headline(found))
    warned = any("too few stimuli" in notice for notice in _test_notices(found))
    assert warned == (design.get("groupings") in ([1], [10]))
