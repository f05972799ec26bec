"""`set_link`, and NetworkX's distances on the model's graph."""

from typing import Any

import networkx as nx

from abm_network.compiler.library.primitives import native


def set_link(model: Any, agent: Any, other: Any, linked: Any) -> None:
    native.set_link(agent, other, linked)


def _named(model: Any, name: Any) -> Any:
    return next(agent for agent in model.members if agent.id == name)


def _nx_lengths(graph: Any, source: Any, cutoff: Any = None) -> Any:
    lengths = graph.distances(_named(graph, source))
    assert cutoff is None or native.whole(cutoff) >= 0
    return {
        agent.id: steps for agent, steps in lengths.items() if cutoff is None or steps <= cutoff
    }


def _nx_length(graph: Any, source: Any, target: Any = None) -> Any:
    return _nx_lengths(graph, source) if target is None else _nx_lengths(graph, source)[target]


def _nx_has_path(graph: Any, source: Any, target: Any) -> Any:
    return _named(graph, target) in graph.distances(_named(graph, source))


FUNCTIONS: dict[Any, tuple[Any, ...]] = {
    nx.single_source_shortest_path_length: (_nx_lengths,),
    nx.shortest_path_length: (_nx_length,),
    nx.has_path: (_nx_has_path,),
}
