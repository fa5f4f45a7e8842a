"""Pictures of a problem's graph and of its schedule."""

from typing import Any

from gmot._errors import GmotError
from gmot._plan import Plan
from gmot._problem import Problem

_PLAIN, _MARKED = "#dbe4ee", "#f2b661"
_MOST_LABELS = 40
_MOST_FOR_STRESS_LAYOUT = 200


def draw_problem(problem: Problem, ax: Any) -> Any:
    """Lines are costs. Nodes and pairs that carry a term are amber."""
    terms = {tuple(sorted(key)) for key, _ in problem._terms}
    pairs = {tuple(sorted(key)) for key, _ in problem._costs} | terms
    labels = [f"{name}\n({size})" for name, size in problem.nodes.items()]
    return _draw(labels, sorted(key for key in pairs if len(key) == 2), terms, False, ax)


def draw_schedule(plan: Plan, ax: Any) -> Any:
    """Each step shows the nodes that it joins, and points to the step that gets its message."""
    names, steps = plan._model.names, plan.steps
    labels = [
        ", ".join(str(names[node]) for node in dict.fromkeys([*step.scope, *step.message]))
        for step in steps
    ]
    edges = [(child, number) for number, step in enumerate(steps) for child in step.children]
    return _draw(labels, edges, {(len(steps) - 1,)}, True, ax)


def _draw(labels: list[str], edges: list[Any], marked: set[Any], directed: bool, ax: Any) -> Any:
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
        ax.text(*places[node], label, ha="center", va="center", fontsize=8, parse_math=False)
    ax.set_axis_off()
    return ax
