"""The layout that docs/architecture.md describes, and what each public name must offer."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import kalman_offline
import kalman_online

ROOT = Path(kalman_online.__file__).parents[1]

# Each folder may import those after it.
LAYERS = [
    *(f"kalman_offline.{name}" for name in ("cli", "_io", "plot", "wiener", "_export")),
    *(f"kalman_offline.{name}" for name in ("_calibration", "_series", "_estimation", "_design")),
    *(f"kalman_offline.{name}" for name in ("_riccati", "models", "_model", "_linalg", "_support")),
    *(f"kalman_online.{name}" for name in ("_filters", "_kernel", "_schedule", "_core")),
]
LOAD_AND_SAVE = ("kalman_offline._model.model", "kalman_offline._io")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {
    module_name(path): ast.parse(path.read_text(encoding="utf-8"))
    for package in ("kalman_online", "kalman_offline")
    for path in (ROOT / package).rglob("*.py")
}


def imported_names(tree):
    """The dotted name of all that a module imports, in its functions and for types too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def folder(name):
    return ".".join(name.split(".")[:2])


def home(name):
    """The module of ours that an imported name comes from, or None."""
    while name and name not in SOURCES:
        name = name.rpartition(".")[0]
    return name or None


IMPORTS = [
    (module, name)
    for module, tree in SOURCES.items()
    for name in imported_names(tree)
    if (module, folder(name)) != LOAD_AND_SAVE
]


def test_the_runtime_imports_only_numpy_h5py_and_the_standard_library():
    imported = {name for module, name in IMPORTS if module.startswith("kalman_online")}
    packages = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages == {"h5py", "kalman_online", "numpy"}


def test_the_tool_reaches_the_runtime_only_through_its_public_names_and_core():
    allowed = {f"kalman_online.{name}" for name in (*kalman_online.__all__, "_core")}
    reached = {
        folder(name)
        for module, name in IMPORTS
        if module.startswith("kalman_offline") and name.startswith("kalman_online.")
    }
    assert "kalman_online._core" in reached
    assert reached <= allowed


def own_attributes(tree):
    """The private names that a module's classes define, or that it sets on `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id


def test_the_tool_uses_no_private_attribute_of_the_runtime():
    private = {
        name
        for module, tree in SOURCES.items()
        if module.startswith("kalman_online")
        for name in own_attributes(tree)
        if name.startswith("_") and not name.startswith("__")
    }
    assert private
    for module, tree in SOURCES.items():
        if module.startswith("kalman_offline"):
            used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            assert not (used - set(own_attributes(tree))) & private, module


def test_each_folder_imports_only_those_below_it():
    assert {folder(module) for module in SOURCES} == {*LAYERS, "kalman_online", "kalman_offline"}
    upwards = [
        (module, name)
        for module, name in IMPORTS
        if {folder(module), folder(name)} <= set(LAYERS)
        and LAYERS.index(folder(name)) < LAYERS.index(folder(module))
    ]
    assert not upwards


def test_no_imports_form_a_cycle_but_those_of_load_and_save():
    sorter = graphlib.TopologicalSorter()
    for module, name in IMPORTS:
        if home(name) not in (None, module):
            sorter.add(module, home(name))
    assert "kalman_offline._model.model" in sorter.static_order()  # which raises on a cycle


@pytest.mark.parametrize(
    ("script", "heavy"),
    [
        ("import kalman_online", {"scipy", "click", "kalman_offline", "pandas", "dask"}),
        ("from kalman_offline import Model, replan, smooth", {"scipy", "click", "matplotlib"}),
    ],
)
def test_imports_stay_light(script, heavy):
    command = [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "numpy" in loaded
    assert not heavy & loaded


def public_objects(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value)
        else:
            yield pytest.param(value, id=f"{module.__name__}.{name}")


def with_methods(value):
    yield value
    if inspect.isclass(value):
        for name, member in inspect.getmembers(value, inspect.isroutine):
            is_ours = (getattr(member, "__module__", None) or "").startswith("kalman_")
            if is_ours and callable(member) and not name.startswith("_"):
                yield member


@pytest.mark.parametrize("value", [*public_objects(kalman_online), *public_objects(kalman_offline)])
def test_help_explains_every_public_name(value):
    """The examples themselves run as doctests."""
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    assert is_error or ">>>" in value.__doc__
    for each in with_methods(value):
        text = inspect.getdoc(each)
        assert text, each
        assert not text.startswith(f"{each.__name__}("), "a dataclass's own docstring"
        if inspect.isroutine(each):
            signature = inspect.signature(each)
            assert len(str(signature)) < 1500
            arguments = set(signature.parameters) - {"self"}
            assert not [name for name in arguments if name not in text], each
