"""A picture of a small graph. Matplotlib and NetworkX load on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gmot._basics.errors import GmotError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_PLAIN, _MARKED = "#dbe4ee", "#f2b661"
_MOST_LABELS = 40
_MOST_FOR_STRESS_LAYOUT = 200


def draw_graph(
    labels: list[str],
    edges: Sequence[tuple[int, ...]],
    marked: set[tuple[int, ...]],
    ax: Axes | None,
    *,
    directed: bool,
) -> Axes:
    """Nodes are numbered as `labels`. Those in `marked`, alone or as an edge, are amber."""
    try:
        import matplotlib.pyplot as plt
        import networkx as nx
    except ImportError as error:
        raise GmotError('Drawing needs the plot extra: pip install ".[plot]"') from error
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(range(len(labels)))
    graph.add_edges_from(edges)
    plain = graph.to_undirected()
    if 1 < len(labels) <= _MOST_FOR_STRESS_LAYOUT and nx.is_connected(plain):
        places = nx.kamada_kawai_layout(plain)
    else:
        places = nx.circular_layout(plain)
    ax = ax or plt.subplots(layout="constrained")[1]
    few = len(labels) <= _MOST_LABELS
    nx.draw_networkx(
        graph,
        places,
        ax=ax,
        with_labels=False,
        node_size=1100 if few else 20,
        node_color=[_MARKED if (node,) in marked else _PLAIN for node in graph],
        edge_color=[_MARKED if tuple(sorted(edge)) in marked else "grey" for edge in graph.edges],
    )
    for node, label in enumerate(labels if few else []):
        x, y = places[node]
        ax.text(x, y, label, ha="center", va="center", fontsize=8, parse_math=False)
    ax.set_axis_off()
    return ax
