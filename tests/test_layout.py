"""The package keeps the shape that docs/architecture.md describes."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import xr_raindown

ROOT = Path(xr_raindown.__file__).parent
PACKAGES = sorted(path.parent.name for path in ROOT.glob("_*/__init__.py"))
#: These stand above the methods, and may look inside them.
ABOVE_METHODS = ("_cli", "_plot")
METHOD_PACKAGES = [name for name in PACKAGES if name not in ("_core", *ABOVE_METHODS)]
NUMBA_DECORATORS = {
    "allocating_kernel",
    "inline",
    "inlined_once",
    "kernel",
    "reduction",
    "subkernel",
}


def nodes(package, kind):
    for path in sorted((ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, kind):
                yield f"{path.relative_to(ROOT)}:{node.lineno}", node


@pytest.mark.parametrize("package", ["_core", *METHOD_PACKAGES])
def test_imports_run_downward_and_methods_meet_only_through_their_exports(package):
    allowed = {package, "_core"}
    exports = set() if package == "_core" else {f"xr_raindown.{name}" for name in METHOD_PACKAGES}
    upward = [
        place
        for place, node in nodes(package, ast.ImportFrom)
        if node.module.startswith("xr_raindown")
        and node.module not in exports
        and [*node.module.split("."), None][1] not in allowed
    ]
    assert upward == []


@pytest.mark.parametrize("package", METHOD_PACKAGES)
def test_public_functions_stand_in_api_or_diagnostics(package):
    module = import_module(f"xr_raindown.{package}")
    public = set(module.__all__) & {*xr_raindown.__all__, *xr_raindown.verify.__all__}
    rooms = {getattr(module, name).__module__.split(".", 2)[2] for name in public}
    assert "api" in rooms
    assert rooms <= {"api", "diagnostics"}


@pytest.mark.parametrize("package", PACKAGES)
def test_only_kernels_take_six_positional_arguments_and_they_document_each(package):
    faults = []
    for place, node in nodes(package, ast.FunctionDef):
        names = [arg.arg for arg in node.args.args if arg.arg not in ("self", "cls")]
        if len(names) < 6:
            continue
        if not NUMBA_DECORATORS & {ast.unparse(each) for each in node.decorator_list}:
            faults.append(f"{place}: use keywords or a record")
        labels = re.findall(r"(?m)^([\w, ]+) : ", ast.get_docstring(node) or "")
        if lacking := set(names) - set(", ".join(labels).split(", ")):
            faults.append(f"{place}: document {sorted(lacking)}")
    assert faults == []
