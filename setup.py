"""Build the compiled kernels. If one cannot be built, its NumPy reference serves instead."""

import contextlib
import os
import sys
from pathlib import Path

import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

SHARED = Path("kalman_online/_kernel/c")

# The source says where to fuse a multiply and an add, so that every loop rounds alike. MSVC fuses
# nothing under /fp:precise from Visual Studio 2022 on.
MSVC_FLAGS = ["/std:c11", "/utf-8", "/O2", "/fp:precise"]
GCC_FLAGS = [  # clang and MinGW take them too
    "-std=gnu11",
    "-g0",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-tree-vectorize",
    "-fvisibility=hidden",
]

FALLBACK = """
kalman-gains: {name} could not be compiled; `pip install -v` shows why.
The package will work, but on NumPy, which is much slower. For the compiled kernel, install a C
compiler and Python's headers, and then install the package again with --no-cache-dir.
"""


def compiler_flags(compiler_type: str) -> list[str]:
    if compiler_type == "msvc":
        return MSVC_FLAGS
    if "-fsanitize" in os.environ.get("CFLAGS", ""):
        return [*GCC_FLAGS, "-O1"]  # at -O3 it takes minutes
    return [*GCC_FLAGS, "-O3"]


def tell_user(message: str) -> None:
    """pip hides the output of a build that succeeds, so write to the terminal as well."""
    print(message, file=sys.stderr)
    if sys.stderr.isatty():
        return
    terminal = Path("CONOUT$" if os.name == "nt" else "/dev/tty")
    with contextlib.suppress(OSError):
        terminal.write_text(message)


class BuildKernels(build_ext):
    """Give each compiler its own flags, and say so when a kernel is left out."""

    def build_extensions(self) -> None:
        # MSVC sets itself up at its first use, which two threads must not do at once.
        if self.parallel is None and self.compiler.compiler_type != "msvc":
            self.parallel = True
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        extension.extra_compile_args = compiler_flags(self.compiler.compiler_type)
        try:
            if self.compiler.compiler_type == "msvc" and self.plat_name == "win-amd64":
                self.compile_avx2_apart(extension)
            super().build_extension(extension)
        except (BaseError, CCompilerError):
            if extension.optional:
                tell_user(FALLBACK.format(name=extension.name))
            raise

    def compile_avx2_apart(self, extension: Extension) -> None:
        """MSVC cannot target one function at AVX2, as GCC can, so that file gets its own flag."""
        sources = [source for source in extension.sources if Path(source).name == "avx2.c"]
        extension.sources = [source for source in extension.sources if source not in sources]
        extension.extra_objects += self.compiler.compile(
            sources,
            output_dir=self.build_temp,
            include_dirs=extension.include_dirs,
            extra_postargs=[*extension.extra_compile_args, "/arch:AVX2"],
        )


def kernel(folder: Path) -> Extension:
    """The C in a package's folder `c` becomes that package's module `_native`."""
    headers = {*folder.glob("*.h"), *SHARED.glob("*.h")}
    return Extension(
        ".".join([*folder.parent.parts, "_native"]),
        sources=sorted(path.as_posix() for path in folder.glob("*.c")),
        depends=sorted(path.as_posix() for path in headers),
        include_dirs=[SHARED.as_posix(), numpy.get_include()],
        optional=os.environ.get("KALMAN_REQUIRE_COMPILED") != "1",
    )


if __name__ == "__main__":
    bindings = sorted(Path().glob("kalman_o*/**/c/binding.c"))
    setup(
        ext_modules=[kernel(binding.parent) for binding in bindings],
        cmdclass={"build_ext": BuildKernels},
    )
