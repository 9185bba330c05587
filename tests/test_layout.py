"""The shape of the package. `make lint` holds the direction of the imports between its layers."""

import graphlib
from collections import Counter
from pathlib import Path

import grimp

import promethee_scale

PACKAGE = Path(promethee_scale.__file__).parent


def test_no_folder_holds_more_than_16_modules():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_no_module_imports_itself_by_way_of_others():
    graph = grimp.build_graph("promethee_scale", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules
