# The compiled code's tests, built by clang.
. ports/common.sh
need clang clang
# MSVC would refuse what the last three warn of.
WARNINGS="-Werror -Wall -Wgnu -Wpointer-arith -Wvla"

copy_source build/clang
(export CC=clang LDSHARED="clang -shared" CFLAGS="$WARNINGS" && compile build/clang)
cd build/clang
run_tests "$PYTHON" $KERNEL_TESTS -k "not numpy"
