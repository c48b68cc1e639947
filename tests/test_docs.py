"""The manual's examples and the docstrings' examples run, and print what they show.

A page's `python` and `sh` blocks run in order, in a folder with a copy of schedules/. A `toml`
block whose first line is `# name.toml` is written to that file, as is a `c` block that starts with
`/* name.c */`. A `text` block after a line "Output:" is compared with what the block before it
printed, on stdout and stderr. There, as in a docstring, `...` stands for any text, and the amount
of white space does not count.
"""

import contextlib
import doctest
import importlib
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kalman_offline
import kalman_online

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(
    r"^(?P<is_output>Output:\s+)?```(?P<language>\w*)\n(?P<body>.*?)^```", re.DOTALL | re.MULTILINE
)
FILE_NAME = re.compile(r"(?:#|/\*) (\S+\.(?:toml|c))(?: \*/)?\n")
LINK = re.compile(r"\]\(([\w./-]*)#?([\w-]*)\)")
LENIENT = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def relative(path):
    return path.relative_to(ROOT).as_posix()


def modules_with_examples():
    for package in (kalman_online, kalman_offline):
        folder = Path(package.__file__).parent
        for source in sorted(folder.rglob("*.py")):
            if ">>> " in source.read_text(encoding="utf-8"):
                parts = source.relative_to(folder.parent).with_suffix("").parts
                yield ".".join(parts).removesuffix(".__init__")


def public_names():
    """What a docstring's example may use without importing it, beside its module's names."""
    names = {"np": np}
    for package in (kalman_online, kalman_offline):
        names |= {name: getattr(package, name) for name in package.__all__}
    return names


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "schedules", tmp_path / "schedules")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def run_python(code, page, names):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        exec(compile(code, str(page), "exec"), names)
    return printed.getvalue()


def run_shell(code):
    if not shutil.which("sh"):
        pytest.skip("the rest of the page needs a POSIX shell")
    if re.search(r"^cc ", code, re.MULTILINE) and not shutil.which("cc"):
        pytest.skip("the rest of the page needs a C compiler")
    done = subprocess.run(
        ["sh", "-ec", code],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}"
    return done.stdout


def run_page(page):
    names = {}
    printed = ""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        body = block["body"]
        if block["is_output"]:
            is_same = doctest.OutputChecker().check_output(body, printed, LENIENT)
            assert is_same, f"{page.name} shows\n{body}\nbut the example printed\n{printed}"
        elif block["language"] == "python":
            printed = run_python(body, page, names)
        elif block["language"] == "sh":
            printed = run_shell(body)
        elif name := FILE_NAME.match(body):
            Path(name[1]).write_text(body, encoding="utf-8")


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_a_page_prints_what_it_shows(page, workspace):
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_lead_somewhere(page):
    for target, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists(), f"there is no {target}"
        if page.is_relative_to(DOCS):
            assert linked.resolve().is_relative_to(DOCS), f"the site will not have {target}"
        if anchor:
            assert anchor in anchors(linked), f"{linked.name} has no heading #{anchor}"


@pytest.mark.parametrize("contents", ["docs/index.md", "mkdocs.yml"])
def test_the_contents_list_every_page(contents):
    listed = set(re.findall(r"[\w/-]+\.md", (ROOT / contents).read_text(encoding="utf-8")))
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    assert listed | {"index.md"} == pages


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_a_docstring_prints_what_it_shows(name, workspace):
    module = importlib.import_module(name)
    examples = doctest.DocTestFinder().find(module, globs=public_names() | vars(module))
    runner = doctest.DocTestRunner(optionflags=LENIENT, verbose=False)
    report = io.StringIO()
    for example in examples:
        runner.run(example, out=report.write)
    assert runner.tries
    assert not runner.failures, report.getvalue()


def test_a_page_that_shows_the_wrong_output_fails(tmp_path):
    page = tmp_path / "page.md"
    example = "```python\nprint('a', 6 * 7)\n```\n\nOutput:\n\n```text\n... {}\n```\n"
    page.write_text(example.format(42))
    run_page(page)
    page.write_text(example.format(43))
    with pytest.raises(AssertionError, match="but the example printed"):
        run_page(page)
