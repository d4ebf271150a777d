"""The promises of the project itself: its public names, its layers, and its manual's code."""

import ast
import inspect
import re
import runpy
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import fastmldfm as fm
from compare import verdict
from fastmldfm.cli.main import app

ROOT = Path(__file__).parent.parent
LAYERS = (
    "cli reporting plot sklearn simulation backtesting risk forecasting storage inference "
    "covariance fitting selection estimation tables datasets core kernels"
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def public_interface():
    from fastmldfm.sklearn import MultiLevelCovariance

    def line(name, value):
        if isinstance(value, type) and issubclass(value, Exception):
            return f"{name}({value.__base__.__name__})"
        if not callable(value):
            return name
        signature = inspect.signature(value)
        bare = [
            p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name[0] != "_"
        ]
        return f"{name}{inspect.Signature(bare)}"

    for prefix, module in (("", fm), ("plot.", fm.plot), ("datasets.", fm.datasets)):
        yield from (line(prefix + name, getattr(module, name)) for name in module.__all__)
    yield line("Design.from_result", fm.Design.from_result)
    yield line("sklearn.MultiLevelCovariance", MultiLevelCovariance)
    for owner in (fm.FactorCovariance, fm.SkewT):
        for name in vars(owner):
            if name[0] != "_" or "mul__" in name or name in ("__array__", "__truediv__"):
                yield line(f"{owner.__name__}.{name}", getattr(owner, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"fastmldfm {name} " + " ".join(
            x for p in command.params for x in p.opts + p.secondary_opts
        )


def test_public_names_signatures_and_flags():
    """Lines may be added to the file, and optional arguments to a line. Nothing may leave it."""
    assert (
        list(public_interface())
        == (ROOT / "tests" / "data" / "public.txt").read_text().splitlines()
    )


def entries(lines):
    """Each name, with what may be passed by position, and all that may be passed by name."""
    for text in lines:
        if text.startswith("fastmldfm "):
            _, name, *words = text.split()
            yield f"fastmldfm {name}", ([x for x in words if x[0] != "-"], set(words))
        else:
            name, bracket, rest = text.partition("(")
            given = ast.parse(f"def f{bracket + rest or '()'}: pass").body[0].args
            ordered = [x.arg for x in given.args]
            yield name, (ordered, {*ordered, *(x.arg for x in given.kwonlyargs)})


@pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "data").glob("public_*.txt")), ids=lambda x: x.stem
)
def test_every_name_argument_and_flag_of_an_earlier_release_remains(release):
    today = dict(entries(public_interface()))
    for name, (ordered, named) in entries(release.read_text().splitlines()):
        assert today[name][0][: len(ordered)] == ordered, name
        assert named <= today[name][1], name


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "reference.md").read_text("utf-8").split())
    names = {*fm.__all__, *(f"plot.{x}" for x in fm.plot.__all__)}
    assert names - listed == {"__version__", "datasets", "plot"}


def test_no_two_files_share_a_name():
    names = Counter(path.name for path in (ROOT / "fastmldfm").rglob("[!_]*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_imports_point_down_the_layers():
    rank = {name: n for n, name in enumerate(LAYERS.split())}
    for path in (ROOT / "fastmldfm").rglob("*.py"):
        layer = path.relative_to(ROOT / "fastmldfm").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if layer in rank else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *rest in (f"{stem}{alias.name}".split(".") for alias in node.names):
                    if top == "fastmldfm":
                        assert rank.get(rest[0] if rest else "", 0) >= rank[layer], path
                    assert layer != "kernels" or top not in ("xarray", "pandas"), path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda x: x.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, namespace)
        for command in re.findall(r"^\$ fastmldfm (.*)", code.replace("\\\n", ""), re.MULTILINE):
            done = CliRunner().invoke(app, shlex.split(command))
            assert done.exit_code == 0, done.output
    assert namespace["fm"] is fm


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [x for x in targets if "://" not in x and not (page.parent / x).exists()] == []


@pytest.mark.parametrize(
    ("name", "words"),
    [("analysis", "2009"), ("covariance", "Ledoit-Wolf"), ("monte_carlo", "Coverage")],
)
def test_an_example_runs(name, words, tmp_path, monkeypatch, capsys):
    if name == "covariance":
        pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples" / f"{name}.py")
    assert words in capsys.readouterr().out


def test_the_speed_comparison_tells_a_slowdown_from_noise():
    noise = np.random.default_rng(0).normal(0, 0.12, (200, 40))
    assert not any(verdict(x)[2] for x in noise)
    assert all(verdict(x + np.log(1.3))[2] for x in noise)
