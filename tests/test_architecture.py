import ast
import subprocess
import sys
from pathlib import Path

import pytest

import kalman_offline
import kalman_online


def test_the_runtime_imports_only_numpy_h5py_and_the_standard_library():
    imported = set()
    for path in Path(kalman_online.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages == {"h5py", "kalman_online", "numpy"}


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


@pytest.mark.parametrize("package", [kalman_online, kalman_offline])
def test_every_public_name_exists_and_is_described(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
