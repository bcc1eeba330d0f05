import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from natflow.cli._main import main

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")


def run(command):
    name, study, *options = shlex.split(command)[1:]
    if name in ("pls", "affect"):  # the page quotes no number of theirs, and they take longer
        return main(["check", study, "--for", name, *options[2:]])
    return main([name, study, *options, *["--plugin", "Linear"] * (name != "check")])


@pytest.mark.manual
def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", PAGE, re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            assert not any(map(run, code.replace("\\\n", "").splitlines()))
    plt.close(names["figure"])
    first, second, people = names["first"], names["second"], names["people"]
    text = " ".join(PAGE.split())
    for claim in (
        f"ISC of {first.values.max():.2f} in the first and {second.values.max():.2f} in the",
        f"Parcel {first.table.parcel[first.values.argmax()]} follows",
        f"{people.subject[people.isc.idxmin()]} agrees least",
        f"correlate at r = {names['r']:.2f}",
    ):
        assert claim in text
    for part in (1, 2):
        assert (names["results"].maps[f"condition-part{part}_stat-q"].values <= 0.001).sum() > 200
    # The values of plain numpy, over the subjects who have each parcel.
    assert abs(first.values.max() - 0.401713) < 1e-5
    assert abs(first.values.mean() - 0.088947) < 1e-5
