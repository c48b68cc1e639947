# The compiled code's tests under AddressSanitizer and UBSan, with GCC on Linux.
. ports/common.sh
SANITIZERS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"

copy_source build/sanitize
(export CFLAGS="$SANITIZERS" LDFLAGS="$SANITIZERS" && compile build/sanitize)
cd build/sanitize
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
# Python never frees some of its own memory, so leaks are left to tests/online/kernel.
export LD_PRELOAD ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc
export KALMAN_FUZZ="${KALMAN_FUZZ:-30000}" # inputs for each test of the compiled reader
# The sanitizers make the code far too slow for the test that limits the time to stop a long run.
run_tests "$PYTHON" $KERNEL_TESTS --capture=sys \
    -k "not numpy and not thousand and not cluster and not stop_a_long_run"
