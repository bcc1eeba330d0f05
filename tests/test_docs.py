import re

import nibabel as nib
import numpy as np
import pytest

import natflow
from docs.generate import DOCS, generated
from docs.reference import example_of, general_nodes
from tests.images import nifti, noise, study_table

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_parts_are_current(page):
    assert page.read_text(encoding="utf-8") == generated(page), "run: make docs"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_general_nodes_example_runs(tmp_path):
    affine = nib.affines.from_matvec(np.diag([6.0, 6, 6]), [-60, -30, 0])
    runs = [nifti(tmp_path / f"{i}.nii", noise(3, 3, 2, 90, seed=i), affine) for i in range(16)]
    (tmp_path / "ratings.tsv").write_text("arousal\n" + "".join(f"{x}\n" for x in noise(90)))
    subjects = [f"sub-0{number}" for number in range(1, 9)]
    table = study_table(
        tmp_path,
        runs,
        subject=subjects * 2,
        condition=["part1"] * 8 + ["part2"] * 8,
        group=["patients", "controls"] * 8,
        tr=[2] * 16,
        ratings=["ratings.tsv"] * 16,
    )
    people = tmp_path / "participants.tsv"
    people.write_text(
        "subject\tage\n" + "".join(f"{s}\t{20 + i}\n" for i, s in enumerate(subjects))
    )
    mask = nifti(tmp_path / "mask.nii", np.ones((3, 3, 2), np.uint8), affine)
    atlas = nifti(tmp_path / "atlas.nii", np.uint8(np.indices((3, 3, 2))[0] + 1), affine)
    flow = natflow.Flow(
        table, tmp_path / "out", mask=mask, atlas=atlas, participants=people, detrend=0, startup=0
    )
    for factory in general_nodes().values():
        names = {"flow": flow, "nodes": natflow.nodes, "mask": mask, "atlas": atlas, "np": np}
        exec(example_of(factory), names)
    # Without the report, whose dozens of figures other tests see to.
    flow._loading.close()
    assert natflow.run(flow._out.workflow, "Linear", quiet=True).run > len(general_nodes())
