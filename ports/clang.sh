# The compiled code's tests, built by clang.
. ports/common.sh
need clang clang

copy_source build/clang
(export CC=clang LDSHARED="clang -shared" CFLAGS="-Wall -Werror" && compile build/clang)
cd build/clang
run_tests "$PYTHON" $KERNEL_TESTS -k "not numpy"
