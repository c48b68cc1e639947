"""The compiled parts. Without a compiler they are left out, and their NumPy twins serve."""

import os
from pathlib import Path

import numpy
from setuptools import Extension, setup

SHARED = "kalman_online/_kernel/c"


def extension(package: str) -> Extension:
    folder = Path(package.replace(".", "/"), "c")
    return Extension(
        f"{package}._native",
        sources=sorted(path.as_posix() for path in folder.glob("*.c")),
        depends=sorted(
            {path.as_posix() for each in (folder, Path(SHARED)) for path in each.glob("*.h")}
        ),
        include_dirs=[SHARED, numpy.get_include()],
        # The source says where to fuse a multiply and an add, so that every loop rounds alike.
        extra_compile_args=[
            "-O1" if "-fsanitize" in os.environ.get("CFLAGS", "") else "-O3",  # or it takes minutes
            "-g0",
            "-ffp-contract=off",
            "-fno-math-errno",
            "-fno-tree-vectorize",
            "-fvisibility=hidden",
        ],
        optional=True,
    )


setup(ext_modules=[extension("kalman_online._kernel"), extension("kalman_offline._riccati")])
