# Build an sdist, and from it a manylinux wheel, into dist/. Then test the wheel outside the
# checkout: with only NumPy and h5py, with its own dependencies, and with the whole test suite.
. ports/common.sh
PATH=$(dirname "$PYTHON"):$PATH  # auditwheel looks there for patchelf
outside

rm -rf dist build/wheels
# Some Pythons link their own library folder into every extension, which no wheel should carry.
LDSHARED="${CC:-cc} -shared" "$PYTHON" -m build -q --outdir build/wheels .
"$PYTHON" -m auditwheel repair --strip --wheel-dir dist build/wheels/*.whl
cp build/wheels/*.tar.gz dist
WHEEL=$(echo "$ROOT"/dist/*manylinux*.whl)

VENV=$OUTSIDE/venv
"$PYTHON" -m venv "$VENV"
"$VENV/bin/pip" install -q --no-compile --no-deps numpy h5py "$WHEEL"
"$VENV/bin/python" -I ports/runtime_alone.py schedules
"$VENV/bin/pip" install -q --no-compile "$WHEEL"
try_command "$VENV"
"$VENV/bin/pip" install -q --no-compile "$WHEEL[test]"
test_installed "$VENV"
ls -l dist
