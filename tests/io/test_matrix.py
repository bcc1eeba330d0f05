import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from natflow import InputError
from natflow.io._matrix import read_matrix
from tests.bids_folders import write
from tests.images import noise


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path),
        lambda table, path: table.to_csv(path, index=False, header=False),
        lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
        lambda table, path: table.add_prefix("roi ").to_csv(path, sep="\t", index_label="time"),
        lambda table, path: table.add_prefix("roi").to_csv(path, sep=" ", index_label=False),
        lambda table, path: table.add_prefix("roi").assign(note="ok").to_csv(path, index=False),
        lambda table, path: np.savetxt(path, table, header="a b c d\n- - - -", comments=""),
        lambda table, path: np.savetxt(path, table, header="made by a script"),
        lambda table, path: table.set_axis(np.arange(9) * 0.72).to_csv(path, header=False),
        lambda table, path: table.set_axis(range(5, 14)).reset_index().to_csv(path),
        lambda table, path: table.assign(run=2, time=range(9)).to_csv(path, index=False),
        lambda table, path: table.rename(index="vol{}".format).to_csv(path),
        lambda table, path: np.savetxt(path, table, "\t%.17g\t%.17g\t%.17g\t%.17g\t"),
        lambda table, path: np.savetxt(path, table, ",,%.17g,%.17g,%.17g,%.17g"),
    ],
)
def test_a_matrix_reads_the_same_with_headers_and_row_numbers(tmp_path, save):
    values = np.random.default_rng(0).normal(size=(9, 4))
    save(pd.DataFrame(values), tmp_path / "series.txt")
    np.testing.assert_allclose(read_matrix(tmp_path / "series.txt")[0], values)


def test_a_matrix_that_was_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: has 2 values where other rows have 3"):
        read_matrix(write(tmp_path, "a.txt", "0.1 0.5 0.2\n0.3 0.1 0.9\n0.4 0."))


SERIES = {
    "raw": lambda n: (1000 + 10 * noise(40, n), "%.5f"),
    "raw integers": lambda n: ((1000 + 10 * noise(40, n)).round(), "%d"),
    "z-scored": lambda n: (noise(40, n), "%.6f"),
    "two decimals": lambda n: (noise(40, n).round(2), "%.2f"),
    "exponents": lambda n: (noise(40, n), "%.18e"),
}


@pytest.mark.parametrize("kind", SERIES)
@pytest.mark.parametrize(
    "header", ["0", "17", "0,1", "1,2", "53,17", "10,11,12,13,17", "1.0,2.0,3.0", "2001,2002,2101"]
)
def test_a_header_of_numbers_is_no_volume(tmp_path, kind, header):
    labels = [str(int(float(label))) for label in header.split(",")]
    values, form = SERIES[kind](len(labels))
    np.savetxt(tmp_path / "a.csv", values, form, ",", header=header, comments="")
    found, names = read_matrix(tmp_path / "a.csv")
    assert names == labels
    assert_allclose(found, values, atol=1e-4)


@pytest.mark.parametrize("labels", [[0], [0, 1], [17, 4, 53]])
@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path),
        lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
        lambda table, path: table.to_csv(path, sep="\t", index_label="time"),
        lambda table, path: table.to_csv(path, sep=" ", index_label=False),
    ],
)
def test_a_header_of_numbers_beside_an_index(tmp_path, save, labels):
    table = pd.DataFrame(noise(20, len(labels)), range(1, 21), labels)
    save(table, tmp_path / "a.txt")
    found, names = read_matrix(tmp_path / "a.txt")
    assert names == list(map(str, labels))
    assert_allclose(found, table, atol=1e-6)


@pytest.mark.parametrize("kind", SERIES)
@pytest.mark.parametrize("width", [1, 2, 5, 30])
@pytest.mark.parametrize("first", ["usual", "bright", "zeros"])
def test_a_first_volume_is_no_header(tmp_path, kind, width, first):
    values, form = SERIES[kind](width)
    if first == "zeros":
        values = values - values[0]
    values[0] += 500 * (first == "bright")
    np.savetxt(tmp_path / "a.txt", values, form)
    found, names = read_matrix(tmp_path / "a.txt")
    assert (found.shape, names) == (values.shape, None)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("File\tSub-brick\t{means}", "01+tlrc\t{t}[?]\t{values}"),
        ("File\tSub-brick\t{both}", "./run 1.nii\t{t}[#{t}]\t{twice}"),
        ("name\t\t\t{means}", "run.nii_{t}[?]\t\t{values}"),
        ("#File\tSub-brick\n\t\t#\t{means}", "#run.nii\t{t}[?]\n\t\t\t{values}"),
        ("#{labels}", "{values}"),
    ],
    ids=["default", "-nzvoxels", "-1DRformat", "-1Dformat", "C-PAC"],
)
def test_afnis_region_tables(tmp_path, header, row, width):
    values, labels = noise(70, width).round(4), ["4", "17", "53"][:width]
    means = "\t".join(f"Mean_{label}  " for label in labels)
    both = "\t".join(f"Mean_{label}  \tNZcount_{label}" for label in labels)
    lines = [header.format(means=means, both=both, labels="\t#".join(labels))]
    for t, own in enumerate(values):
        cells = [f"{value:f}" for value in own]
        lines.append(row.format(t=t, values="\t".join(cells), twice="\t81\t".join([*cells, ""])))
    found, names = read_matrix(write(tmp_path, "a.1D", "\n".join(lines)))
    assert names == labels
    assert_allclose(found, values, atol=1e-6)


def test_3dmaskave_and_r_give_one_region(tmp_path):
    values = noise(9, 1).round(3)
    for text in (
        "".join(f"{value:f} [81 voxels]\n" for value in values[:, 0]),
        '"x"\n' + "".join(f'"{t}" {value:f}\n' for t, value in enumerate(values[:, 0], 1)),
    ):
        assert_allclose(read_matrix(write(tmp_path, "a.txt", text))[0], values, atol=1e-6)


def test_regions_without_values_keep_their_columns(tmp_path):
    table = pd.DataFrame(noise(9, 5), columns=list("abcde")).assign(a=np.nan, d=np.nan, e=np.nan)
    table.to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    assert_allclose(read_matrix(tmp_path / "a.tsv")[0], table, rtol=1e-6)


def test_rows_that_are_no_volumes_are_refused(tmp_path):
    pd.DataFrame(noise(4, 30), index=["V1", "MT", "A1", "FFA"]).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"transposed, since its rows are named \(V1, MT"):
        read_matrix(tmp_path / "a.csv")
    np.savetxt(tmp_path / "b.txt", noise(20, 3), header="4 5 6\n7 7 7\n2 2 3", comments="")
    with pytest.raises(InputError, match="fslmeants"):
        read_matrix(tmp_path / "b.txt")
