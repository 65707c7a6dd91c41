"""An import-linter contract: from outside a package, import only what its `__all__` lists."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, fields, output


class ListedModules(Contract):
    """Holds at every depth. A package with no list is open."""

    # Packages whose `__all__` is a public interface, and no list of modules.
    skip: Any = fields.SetField(subfield=fields.StringField())

    def check(self, graph: ImportGraph, verbose: bool, **kwargs: Any) -> ContractCheck:
        packages = {module.rpartition(".")[0] for module in graph.modules} - {"", *self.skip}
        faults = [fault for package in sorted(packages) for fault in _faults(graph, package)]
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for fault in check.metadata["faults"]:
            output.print_error(fault)


def _faults(graph: ImportGraph, package: str) -> Iterator[str]:
    if (names := getattr(import_module(package), "__all__", None)) is None:
        return
    listed, children = {f"{package}.{name}" for name in names}, graph.find_children(package)
    for missing in sorted(listed - children):
        yield f"{package} lists {missing}, which is no module"
    inside = {package, *graph.find_descendants(package)}
    for child in sorted(children - listed):
        for hidden in sorted({child, *graph.find_descendants(child)}):
            for importer in sorted(graph.find_modules_that_directly_import(hidden) - inside):
                yield f"{importer} imports {hidden}, but {package} does not list {child}"
