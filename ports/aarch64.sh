# The kernels' tests on aarch64 Linux, under qemu, with Debian's arm64 Python.
. ports/common.sh
need "gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user" aarch64-linux-gnu-gcc qemu-aarch64
ARM=$ROOT/build/aarch64
SYSTEM=$ARM/system

# Download and unpack, with apt's state in a folder of our own, so that nothing is installed.
fetch_python() {
    mkdir -p "$ARM/apt/lists/partial" "$ARM/apt/archives/partial" "$SYSTEM"
    touch "$ARM/apt/status"
    set -- -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State="$ARM/apt" -o Dir::State::status="$ARM/apt/status" -o Dir::Cache="$ARM/apt" \
        -o Debug::NoLocking=1
    apt-get "$@" update
    apt-get "$@" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$ARM"/apt/archives/*.deb; do dpkg -x "$package" "$SYSTEM"; done
}

[ -x "$SYSTEM/usr/bin/python3" ] || fetch_python
VERSION=$(readlink "$SYSTEM/usr/bin/python3" | sed 's/python//')
SITE=$ARM/site

"$PYTHON" ports/requirements.py core > "$ARM/wanted.txt"
printf '%s\n' hypothesis mpmath pandas pytest pytest-xdist python-flint statsmodels >> "$ARM/wanted.txt"
if ! cmp -s "$ARM/wanted.txt" "$SITE/requirements.txt"; then
    rm -rf "$SITE"
    "$PYTHON" -m pip install -q --target "$SITE" --only-binary=:all: -r "$ARM/wanted.txt" \
        --python-version "$VERSION" --platform manylinux_2_28_aarch64 --platform manylinux_2_26_aarch64 \
        --platform manylinux2014_aarch64
    cp "$ARM/wanted.txt" "$SITE/requirements.txt"
fi

# The script gives its own name as the program's, so that a test's subprocess is emulated too.
cat > "$ARM/python" <<END
#!/bin/sh
export PYTHONHOME="$SYSTEM/usr" PYTHONPATH="$ARM/source:$SITE"
exec qemu-aarch64 -cpu cortex-a72 -L "$SYSTEM" -0 "$ARM/python" "$SYSTEM/usr/bin/python3" "\$@"
END
chmod +x "$ARM/python"

copy_source "$ARM/source"
(
    export CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so
    export CFLAGS="-I$SYSTEM/usr/include/python$VERSION -I$SITE/numpy/_core/include"
    export CPPFLAGS="-idirafter $SYSTEM/usr/include"
    compile "$ARM/source"
)
cd "$ARM/source"
"$ARM/python" -c "
import platform, kalman_online._kernel._native, kalman_offline._riccati._native
print(platform.machine(), 'with the kernel', kalman_online.backend())"
run_tests "$ARM/python" tests/online/kernel tests/offline/io/tables/test_spans.py \
    tests/offline/riccati/test_recursion.py tests/offline/riccati/test_structure.py \
    tests/offline/estimation/test_replan.py tests/offline/estimation/test_smooth.py \
    -k "not numpy and not thousand" -o faulthandler_timeout=0
