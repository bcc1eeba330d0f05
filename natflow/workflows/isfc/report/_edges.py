"""Tables and figures of a value per edge."""

import numpy as np

from natflow.interfaces._kinds import Array
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.connectivity._connectivity import edge_matrix
from natflow.spaces._space import Space

_REGIONS = DataSize(features=400)
_MOST_SHOWN = 12


def _needs(size: DataSize = _REGIONS) -> Needs:
    return Needs(0.25 + 3e-7 * size.features**2, 0.03 + 1e-7 * size.features**2)


@step(
    {
        "edges": "A row per edge, in the order of ``numpy.triu_indices(n, 1)``.",
        "matrix": "The values as a table of regions x regions.",
        "strongest": "The rows of the strongest significant edges.",
    },
    needs=_needs,
)
def edge_tables(
    values: Array,
    significant: Array,
    statistic: Array,
    p: Array,
    space: Space,
    stat: str,
    p_stretches: Array | None = None,
) -> Outputs:
    """Tabulate a test of edges, with the regions' names."""
    import pandas as pd

    from natflow.report._findings import feature_names

    names = np.array(feature_names(space, np.arange(space.n_features)), object)
    i, j = np.triu_indices(len(names), 1)
    columns = {"from": names[i], "to": names[j], stat: values, "statistic": statistic, "p": p}
    columns |= {} if p_stretches is None else {"p_stretches": p_stretches}
    edges = pd.DataFrame({**columns, "significant": significant})
    strongest = edges[edges.significant].sort_values(stat, key=abs, ascending=False, kind="stable")
    matrix = pd.DataFrame(edge_matrix(values), columns=names)
    matrix.insert(0, "region", names, allow_duplicates=True)
    shown = strongest.head(_MOST_SHOWN).drop(columns="significant")
    return {"edges": edges, "matrix": matrix, "strongest": shown}


@step({"figure": "The figure."}, needs=_needs)
def edge_figure(
    values: Array, significant: Array, like: list[Array], space: Space, title: str, label: str
) -> Outputs:
    """Draw all edges beside the significant ones, on a scale that suits the edges ``like`` them."""
    from natflow.report._matrices import draw_matrices

    matrices = edge_matrix([values, np.where(significant, values, np.nan)])
    titles = ["All edges", f"Significant edges ({np.count_nonzero(significant):,})"]
    figure = draw_matrices(matrices, space.names, title=title, label=label, titles=titles)
    if 0 < len(space.names) <= 40:
        figure.set_figheight(figure.get_figheight() + 0.7)  # room for the names
    limit = float(max(np.quantile(np.abs(np.nan_to_num(own)), 0.999) for own in like)) or 1.0
    for axes in figure.axes[:2]:
        axes.images[0].set_clim(-limit, limit)
    return {"figure": figure}
