"""The singular value decomposition of any rows."""

from natflow.interfaces._kinds import Count
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, Outputs, RowOutput
from natflow.interfaces._step import step
from natflow.methods.decomposition import _svd
from natflow.nodes._rows import USUAL_ROWS, RowsFile, read_rows, refusing, rows_gb


def _needs(size: DataSize = USUAL_ROWS) -> Needs:
    return Needs(0.2 + 6 * rows_gb(size), 0.05 + 2 * rows_gb(size), threads=4)


@step(
    {
        "components": DrawnMap("Components x features, each of unit length."),
        "singular_values": "The singular values, largest first.",
        "scores": RowOutput("Rows x components. A component's largest score is positive."),
        "explained": "Each component's share of the sum of squares.",
        "table": "The singular values and shares.",
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def svd(rows: list[RowsFile], components: Count | None = None, centre: bool = False) -> Outputs:
    """Decompose rows into orthogonal components by singular value decomposition.

    Parameters
    ----------
    rows
        A row for each run, such as its edges; or series, whose volumes are then the rows. A
        feature with a missing value in any row is left out.
    components
        How many to keep; by default all.
    centre
        Subtract each feature's mean first, which gives principal components.

    Examples
    --------
    >>> edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    >>> parts = flow.add(nodes.svd(components=3, centre=True), rows=edges)
    """
    import pandas as pd

    with refusing():
        found = _svd.svd(read_rows(rows), components, centre=centre)
    n, k = found.scores.shape
    table = {"component": range(1, k + 1), "singular_value": found.singular_values}
    about = {
        "finding": f"The first component holds {found.explained[0]:.1%} of the "
        + ("variance." if centre else "sum of squares, the rows' mean included."),
        "methods": f"The {n:,} rows were {'centred and ' * centre}decomposed by singular value "
        f"decomposition, keeping {k} component{'s' * (k > 1)}.",
    }
    shares = pd.DataFrame(table | {"explained": found.explained})
    return {**vars(found), "table": shares, "about": AsJson(about)}
