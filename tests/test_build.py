"""What setup.py does where the C cannot be built, and what it asks of MSVC."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from setuptools import Distribution
from setuptools.command.build_ext import new_compiler

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.skipif(
    not (ROOT / "kalman_online").exists(), reason="an installed package has no C source"
)


def build_without_a_compiler(folder, require):
    return subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "-b", folder, "-t", folder],
        cwd=ROOT,
        env=os.environ | {"CC": str(folder / "absent"), "KALMAN_REQUIRE_COMPILED": require},
        capture_output=True,
        text=True,
        start_new_session=True,  # which has no terminal for the message to reach
    )


@pytest.mark.skipif(os.name == "nt", reason="MSVC is not chosen by CC")
def test_a_build_without_a_compiler_says_so_or_fails_if_asked_to(tmp_path):
    allowed = build_without_a_compiler(tmp_path, require="0")
    assert allowed.returncode == 0
    assert "kalman_online._kernel._native could not be compiled" in allowed.stderr
    assert "kalman_offline._riccati._native could not be compiled" in allowed.stderr
    assert build_without_a_compiler(tmp_path, require="1").returncode != 0


def test_msvc_gets_its_own_flags_and_avx2_for_one_file(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    script = runpy.run_path("setup.py")
    extension = script["kernel"](script["SHARED"])
    command = script["BuildKernels"](Distribution({"ext_modules": [extension]}))
    command.build_lib = command.build_temp = str(tmp_path)
    command.ensure_finalized()
    command.plat_name = "win-amd64"
    command.compiler = mock.Mock(new_compiler(), compiler_type="msvc")
    command.compiler.compile.side_effect = lambda sources, **_: list(sources)
    command.build_extensions()

    flags = {
        Path(source).name: call.kwargs["extra_postargs"]
        for call in command.compiler.compile.call_args_list
        for source in call.args[0]
    }
    assert all(flag.startswith("/") for each in flags.values() for flag in each)
    assert [name for name in flags if "/arch:AVX2" in flags[name]] == ["avx2.c"]
    linked = command.compiler.link_shared_object.call_args.args[0]
    assert sorted(Path(name).name for name in linked) == sorted(flags)
