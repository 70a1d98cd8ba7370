"""Topology files."""

from pathlib import Path

import networkx as nx


def read_graph(path: Path) -> nx.Graph:
    """The graph as the file has it: possibly directed, with loops or parallel edges."""
    return nx.read_graphml(path) if path.suffix == ".graphml" else nx.read_edgelist(path)
