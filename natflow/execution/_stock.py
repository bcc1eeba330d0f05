"""Receipts for Nipype's own nodes, whose cache trusts a copied folder and a file cut short."""

import os
import sys
from pathlib import Path
from types import CodeType
from typing import Any

from nipype.pipeline.engine import MapNode, Node
from nipype.pipeline.engine.utils import save_resultfile

from natflow.interfaces._cache import receipt_holds, write_receipt
from natflow.interfaces._code import code_version, version_of_imports
from natflow.interfaces._hashing import digest_of, hash_inputs, program_of


def _compiled(code: Any) -> Any:
    if isinstance(code, CodeType):
        return [code.co_code.hex(), code.co_names, [_compiled(item) for item in code.co_consts]]
    return code


def note_code(node: Node) -> None:
    """Note what code a node runs. A job keeps this note, as its machine may have other programs."""
    interface, kind = node.interface, type(node.interface)
    code: list[Any] = [kind.__qualname__, code_version(kind.__module__)]
    if not hasattr(sys.modules.get(kind.__module__), "__file__"):  # It was typed in a notebook.
        code += [_compiled(getattr(member, "__code__", None)) for member in vars(kind).values()]
    if isinstance(text := getattr(interface.inputs, "function_str", None), str):
        imports = getattr(interface, "imports", None) or ()
        code += [imports, version_of_imports("\n".join([*imports, text]))]
    node.code_version = digest_of([*code, *program_of(interface)])


def items_of(node: MapNode) -> list[Node]:
    """Return the nodes that a MapNode runs, one for each item."""
    node.num_subnodes()  # fetches and checks the inputs
    items = [item for _, item in node._make_nodes()]
    for item in items:
        item.code_version = node.code_version
        if hasattr(node, "minutes"):
            item.minutes = node.minutes
    return items


def _receipt_file(node: Node) -> Path:
    if isinstance(node, MapNode):
        inputs: Any = [_receipt_file(item).name for item in items_of(node)]
    else:
        node._get_inputs()
        inputs = hash_inputs(node.inputs, node.config["execution"]["hash_method"])[1]
    return Path(node.output_dir(), f"_receipt_{digest_of([node.code_version, inputs])}.json")


def is_cached(node: Node) -> bool:
    """Fetch a node's inputs and tell whether its result stands."""
    items = items_of(node) if isinstance(node, MapNode) else ()
    return receipt_holds(_receipt_file(node)) and all(map(is_cached, items))


def execute(node: Node) -> None:
    """Run a node, whatever is cached. Of a MapNode, only collect the results of its items."""
    receipt_file, folder = _receipt_file(node), node.output_dir()
    os.makedirs(folder, exist_ok=True)
    for name in os.listdir(folder):
        # An interface that can resume knows by Nipype's unfinished hash file that it may.
        if name.startswith(("_receipt_", "_0x")) and not name.endswith("_unfinished.json"):
            os.unlink(os.path.join(folder, name))
    if isinstance(node, MapNode):
        items = items_of(node)
        result = node._collate_results((n, item.result, None) for n, item in enumerate(items))
        save_resultfile(result, folder, node.name, rebase=False)
    else:
        result = node.run()
    write_receipt(receipt_file, result.outputs, None)
