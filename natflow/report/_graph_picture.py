"""The workflow graph as an SVG picture, without Graphviz."""

from collections.abc import Sequence
from html import escape
from statistics import fmean

import networkx as nx

_CHARACTER, _PADDING, _GAP, _ROW, _BOX = 6.6, 16, 12, 62, 26


def _layers(graph: nx.DiGraph) -> list[list[int]]:
    """Order each layer by its parents' places, so that few edges cross."""
    place: dict[int, float] = {}
    layers = []
    for layer in nx.topological_generations(graph):
        layer = sorted(layer, key=lambda n: (fmean([place[p] for p in graph.pred[n]] or [0.5]), n))
        place |= {node: (i + 0.5) / len(layer) for i, node in enumerate(layer)}
        layers.append(layer)
    return layers


def graph_svg(labels: Sequence[str], edges: Sequence[Sequence[int]]) -> str:
    """Return the picture of steps and the edges between their indices, top to bottom."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(labels)))
    graph.add_edges_from(edges)
    graph = nx.transitive_reduction(graph)
    layers = _layers(graph)
    widths = [_CHARACTER * len(label) + _PADDING for label in labels]
    spans = [sum(widths[node] + _GAP for node in layer) for layer in layers]
    width, height = max([*spans, 600]), _ROW * len(layers)
    centre = {}
    for row, (layer, span) in enumerate(zip(layers, spans, strict=True)):
        left = (width - span + _GAP) / 2
        for node in layer:
            centre[node] = (left + widths[node] / 2, _ROW * (row + 0.5))
            left += widths[node] + _GAP
    shapes = []
    for source, target in sorted(graph.edges):
        (x0, y0), (x1, y1) = centre[source], centre[target]
        y0, y1 = y0 + _BOX / 2, y1 - _BOX / 2
        curve = (
            f"M{x0:.0f} {y0:.0f}C{x0:.0f} {y0 + 20:.0f} {x1:.0f} {y1 - 20:.0f} {x1:.0f} {y1:.0f}"
        )
        shapes.append(f'<path d="{curve}" fill="none" stroke="#a9b3bf"/>')
    for node, (x, y) in centre.items():
        shapes.append(
            f'<rect x="{x - widths[node] / 2:.0f}" y="{y - _BOX / 2:.0f}" height="{_BOX}" '
            f'width="{widths[node]:.0f}" rx="5" fill="#eef4fa" stroke="#0072b2"/>'
            f'<text x="{x:.0f}" y="{y + 4:.0f}">{escape(labels[node])}</text>'
        )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height}" '
        f'width="{width:.0f}" font-family="sans-serif" font-size="11" text-anchor="middle">\n'
        + "\n".join(shapes)
        + "\n</svg>\n"
    )
