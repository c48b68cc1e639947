# The tests on an installed package, with other versions than the usual ones.
#   versions.sh oldest    each dependency at the least version that pyproject.toml allows
#   versions.sh newest    the newest dependencies, for trying another $PYTHON
. ports/common.sh
WORK=$ROOT/build/$1
outside

copy_source "$WORK/source"
: > "$WORK/versions.txt"
if [ "$1" = oldest ]; then "$PYTHON" ports/requirements.py oldest > "$WORK/versions.txt"; fi
[ -x "$WORK/venv/bin/pip" ] || "$PYTHON" -m venv "$WORK/venv"
"$WORK/venv/bin/python" --version
"$WORK/venv/bin/pip" install -q --no-compile --prefer-binary -c "$WORK/versions.txt" "$WORK/source[test]"
try_command "$WORK/venv"
test_installed "$WORK/venv"
