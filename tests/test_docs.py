"""The manual's examples work, and its lists are complete.

A page's `python` blocks run in order in one namespace and an empty folder, unless marked `python not-run`.
A block marked `file=NAME` is added to that file. On a page that has such files the `sh` blocks run too,
unless marked `sh not-run`; elsewhere each `bmtd` line is only parsed.
"""

import ast
import inspect
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) *(.*)\n((?:.*\n)*?)```$", re.MULTILINE)
COMMANDS = get_command(app).commands
SLOW_EXAMPLES = {"README.md", "docs/decisions.md", "docs/python.md", "docs/tutorial.md", "docs/validation.md"}


def each_page(slow=()):
    names = {page: page.relative_to(ROOT).as_posix() for page in PAGES}
    cases = [pytest.param(p, id=name, marks=[pytest.mark.slow] * (name in slow)) for p, name in names.items()]
    return pytest.mark.parametrize("page", cases)


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


@each_page(slow=SLOW_EXAMPLES)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bmtd-out").mkdir()  # --resume wants its folder even where a line is only parsed
    blocks, namespace = BLOCK.findall(text_of(page)), {}
    has_files = any(mark.startswith("file=") for _, mark, _ in blocks)
    for language, mark, body in blocks:
        if mark.startswith("file="):
            path = tmp_path / mark.removeprefix("file=")
            path.parent.mkdir(exist_ok=True)
            with path.open("a", encoding="utf-8") as file:
                file.write(body)
        elif language == "toml":
            tomllib.loads(body)
        elif language == "python":
            code = compile(body, page.name, "exec")
            if mark != "not-run":
                exec(code, namespace)
        elif language in ("sh", "bash", ""):
            for line in re.findall(r"(?:^|&& )bmtd (.*)", body.replace("\\\n", " "), re.MULTILINE):
                command, *arguments = shlex.split(line, comments=True)
                COMMANDS[command].make_context(command, list(arguments))
                if has_files and mark != "not-run":
                    done = CliRunner().invoke(app, [command, *arguments], catch_exceptions=False)
                    assert done.exit_code == 0, done.output


@each_page()
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.slow
def test_the_readme_quotes_the_carriers_plan():
    (quoted,) = (body for language, _, body in BLOCK.findall(text_of("README.md")) if language == "text")
    result = bmtd.solve(bmtd.load("carrier"))
    assert {outcome.status for outcome in result.outcomes.values()} == {"optimal"}
    # Other versions of NumPy and SciPy may draw other days, so the words are held and the figures are not.
    said, quoted = (re.sub(r"\d[\d,.]*", "0", text).splitlines() for text in (result.summary(), quoted))
    assert [line for line in quoted if line not in said] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in text_of("README.md")] == []


def test_every_command_and_option_is_in_the_manual():
    manual = "\n".join(map(text_of, PAGES))
    for name, command in COMMANDS.items():
        assert f"`{name} " in text_of("docs/commands.md")
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)] == [], name


def test_the_api_reference_is_that_of_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["page"]()
    assert text_of("docs/api.md") == made, "run python docs/make_api.py"


def test_the_architecture_page_names_what_exists():
    named = re.findall(r"`([\w/]+(?:/|\.py))`", text_of("docs/architecture.md"))
    assert [name for name in named if not any((top / name).exists() for top in (ROOT, ROOT / "bmtd"))] == []
    packages = {f"{path.parent.name}/" for path in ROOT.glob("bmtd/*/__init__.py")}
    assert packages <= set(named)


def test_the_public_api_is_importable_and_typed():
    assert all(getattr(bmtd, name).__name__.endswith(name) for name in bmtd.__all__)
    imports = [
        node for node in ast.walk(ast.parse(inspect.getsource(bmtd))) if isinstance(node, ast.ImportFrom)
    ]
    typed = {alias.asname for node in imports for alias in node.names if alias.asname}
    assert typed == {*bmtd.__all__, "__version__"}
