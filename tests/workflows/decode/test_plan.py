import pytest

from natflow.settings import DecodeSettings
from natflow.study._loading import load_study
from natflow.workflows.decode.plan._excerpts import list_excerpts
from natflow.workflows.decode.plan._plan import Plan
from tests.decoding_studies import parcel_study


def events(classes, names=None):
    rows = zip(classes, names or ["n/a"] * len(classes), strict=True)
    lines = [f"{20 * i} 10 {label} {name}" for i, (label, name) in enumerate(rows)]
    return ["onset duration trial_type excerpt", *lines]


FILMS = {"conditions": ("a", "b")}


@pytest.mark.parametrize(
    ("table", "study", "settings", "expected"),
    [
        (events("abababab"), {}, {}, ("shared", [35], None)),
        (events("aaaabbbb"), {}, {"draws": 19}, ("shared", [20], "order")),
        (events("abababab"), {}, {"as_published": True}, ("shared", [], None)),
        (events("abcabc"), {}, {}, ("shared", [3, 3, 3, 15], None)),
        (events("abab", "xxyy"), {}, {}, ("crossed", [], None)),
        (events("abab"), {"subjects": 1, **FILMS}, {}, ("unique", [], None)),
        (events("abab", "wxyz"), {"subjects": 1, **FILMS}, {}, ("shared", [3], None)),
        (None, FILMS, {"excerpt_seconds": 20}, ("shared", [1], "runs")),
    ],
)
def test_the_design_decides_what_the_accuracy_is_tested_over(
    tmp_path, table, study, settings, expected
):
    settings = DecodeSettings(**settings)
    plan = Plan(
        list_excerpts(load_study(parcel_study(tmp_path, table, **study)), settings), settings
    )
    assert (plan.stimuli_are, plan.groupings, plan.confound) == expected
