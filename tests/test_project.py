import ast
import doctest
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import rarequeue as rq

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "lib" / "rarequeue"
# A module may import only from its own layer and from those before it.
LAYERS = [
    "engine",
    "_checks _value",
    "sources distributions _scipy_laws methods probability",
    "queues traces",
    "papers explore",
]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_conda_users_get_the_packages_that_make_installs():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    *conda, pip = yaml.safe_load(read("environment.yml"))["dependencies"]
    assert f"python{project['requires-python']}" in conda
    assert pip["pip"] == ["--constraint constraints.txt", "--editable .[book,dev]"]
    assert '--editable ".[book,dev]"' in read("Makefile")
    pinned = set(re.findall(r"^([\w.-]+)==", read("constraints.txt"), re.MULTILINE))
    wanted = [project["dependencies"], *project["optional-dependencies"].values()]
    assert {re.match(r"[\w-]+", line)[0] for lines in wanted for line in lines} <= pinned


@pytest.mark.parametrize("path", sorted(LIBRARY.rglob("*.py")), ids=lambda p: p.name)
def test_imports_run_one_way(path):
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    own = depth.get(path.relative_to(LIBRARY).parts[0].removesuffix(".py"), len(LAYERS))
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rarequeue"):
            assert depth[[*node.module.split("."), node.names[0].name][1]] <= own


def test_the_core_needs_no_extra():
    code = (
        "import sys, rarequeue as rq; rq.Multiplexer(rq.Poisson(0.5)).tail(1); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "ipywidgets", "pandas", "sympy", "IPython"} & set(loaded)


def test_the_readmes_example_is_true():
    example = re.search(r"```pycon\n(.*?)```", read("README.md"), re.DOTALL)[1]
    test = doctest.DocTestParser().get_doctest(example, {}, "README", None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried) == (0, 5)


def test_every_public_name_is_in_the_reference():
    documented = re.findall(
        r"auto\w+:: rarequeue\.(\w+)", read("book/reference/api.md"), re.MULTILINE
    )
    assert set(rq.__all__) <= set(documented)
