# What the scripts here share. Each runs from the project's root, with $PYTHON for its tools, and
# works under build/, so that the usual build stays. TESTS, if set, replaces its choice of tests.
set -eu
unset PYTHONPATH KALMAN_BACKEND
export KALMAN_REQUIRE_COMPILED=1
ROOT=$PWD
PYTHON=$(command -v "${PYTHON:-python3}")

# The tests that reach compiled code.
KERNEL_TESTS="tests/online tests/offline/riccati tests/offline/design tests/offline/estimation
    tests/offline/io/tables"

# need PACKAGES PROGRAM...: stop, naming Debian's packages, unless each program is there.
need() {
    packages=$1
    shift
    for program in "$@"; do
        if ! command -v "$program" > /dev/null; then
            echo "There is no $program. On Debian: apt install --no-install-recommends $packages" >&2
            exit 1
        fi
    done
}

# copy_tests FOLDER: a fresh folder with all that the tests read, but without the packages.
copy_tests() {
    rm -rf "$1"
    mkdir -p "$1"
    cp -R benchmarks docs schedules tests mkdocs.yml pyproject.toml README.md LICENSE "$1"
}

# copy_source FOLDER: the same with the packages, not yet compiled.
copy_source() {
    copy_tests "$1"
    cp -R kalman_online kalman_offline setup.py MANIFEST.in "$1"
    find "$1" -name '*.so' -delete
}

# compile FOLDER: compile a copy in place, as CC, CFLAGS and LDFLAGS say.
compile() {
    (cd "$1" && "$PYTHON" setup.py -q build_ext --inplace)
}

# outside: make a folder outside the checkout, $OUTSIDE, which goes when the script ends.
outside() {
    OUTSIDE=$(mktemp -d)
    trap 'rm -rf "$OUTSIDE"' EXIT
}

# run_tests PYTHON DEFAULT...: run $TESTS, or else the default ones, in the current folder.
run_tests() {
    python=$1
    shift
    if [ -n "${TESTS:-}" ]; then eval "set -- $TESTS"; fi
    "$python" -m pytest -q -n "${JOBS:-auto}" -p no:cacheprovider "$@"
}

# test_installed VENV: run the tests on the package that is installed there.
test_installed() {
    copy_tests "$OUTSIDE/tests"
    (cd "$OUTSIDE/tests" && run_tests "$1/bin/python" tests)
}

# try_command VENV: design and run a filter there, as a user would, and see that it is compiled.
try_command() {
    (
        cd "$OUTSIDE"
        "$1/bin/python" -c "import kalman_online; assert kalman_online.backend() != 'numpy'"
        "$1/bin/kalman" --version
        "$1/bin/kalman" init tracker > tracker.toml
        "$1/bin/kalman" export tracker.toml -o tracker.h
        "$1/bin/kalman" design "$ROOT/schedules/nile.toml" -o nile.h5
        "$1/bin/kalman" run nile.h5 "$ROOT/schedules/nile.csv" | grep '^1970,740,798\.3'
    )
}
