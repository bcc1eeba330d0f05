"""A workflow as the graph of nodes that a plugin runs, as Workflow.run makes it but cheaper."""

import copy
from typing import Any

import networkx as nx
from nipype import config as nipype_config
from nipype.pipeline.engine import Node, Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph, merge_dict

from natflow.interfaces._interface import StepInterface
from natflow.interfaces._node import StepNode


def _own_copy(node: Node) -> Node:
    """Return a copy on which inputs can be set; the values of ours are replaced, never changed."""
    if type(node) is not StepNode or not isinstance(node.interface, StepInterface):
        return copy.deepcopy(node)
    twin = copy.copy(node)
    twin._interface = copy.copy(node.interface)
    twin._interface._results = {}
    twin._interface.inputs = copy.deepcopy(node.inputs)
    return twin


def _flat_copy(workflow: Workflow) -> nx.DiGraph:
    if any(isinstance(node, Workflow) or node.iterables for node in workflow._graph):
        return workflow._create_flat_graph()
    twins = {node: _own_copy(node) for node in workflow._graph}
    graph = nx.DiGraph()
    graph.add_nodes_from(twins.values())
    for source, heir, connections in workflow._graph.edges(data="connect"):
        graph.add_edge(twins[source], twins[heir], connect=list(connections))
    return graph


def run_workflow(workflow: Workflow, plugin: Any) -> None:
    """Have a plugin run a copy of the workflow's nodes."""
    config = merge_dict(copy.deepcopy(nipype_config._sections), workflow.config)
    keeps_records = str(config["execution"]["write_provenance"]).lower() == "true"
    if keeps_records or nipype_config.resource_monitor:
        workflow.run(plugin=plugin)
        return
    graph = generate_expanded_graph(_flat_copy(workflow))
    for node in graph:
        node.config = merge_dict(config, node.config) if node.config else config
        node.base_dir, node._output_dir = workflow.base_dir, None
    workflow._configure_exec_nodes(graph)
    plugin.run(graph, config)
