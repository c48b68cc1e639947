# Both packages' C as a plain program, against stored results, for compilers and systems that
# have no Python here.
. ports/common.sh
need "tcc gcc-mingw-w64-x86-64-win32 wine wine64" tcc x86_64-w64-mingw32-gcc wine
WORK=$ROOT/build/plain
RUNTIME=kalman_online/_kernel/c
RECURSION=kalman_offline/_riccati/c

mkdir -p "$WORK"
KALMAN_BACKEND=numpy "$PYTHON" -m ports.plain.cases > "$WORK/cases.c"
set -- -Iports/plain -I$RUNTIME -I$RECURSION ports/plain/main.c "$WORK/cases.c" \
    $RUNTIME/baseline.c $RUNTIME/avx2.c $RECURSION/baseline.c $RECURSION/avx2.c
STRICT="-std=c11 -ffp-contract=off -Wall -Wvla -Werror"

echo "tcc, which has no vector types:"
tcc -Wall -Werror "$@" -lm -o "$WORK/tcc"
"$WORK/tcc"

echo "Windows, under wine:"
# MinGW's GCC does not align the stack for AVX, so the assembler must not assume that it is.
x86_64-w64-mingw32-gcc $STRICT -pedantic -O2 -Wa,-muse-unaligned-vector-move "$@" -o "$WORK/windows.exe"
WINEPREFIX="$WORK/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" wine "$WORK/windows.exe"

echo "macOS on ARM, which is only linked:"
"$PYTHON" -m ziglang cc -target aarch64-macos $STRICT -O0 -fno-sanitize=undefined "$@" -o "$WORK/macos"
echo "Linked."
