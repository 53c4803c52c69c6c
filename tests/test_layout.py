"""Imports point one way, and the docs keep up with the code."""

import ast
import re

import pytest
from helpers import ROOT, choices

# A module may import from its own layer and from those before it.
LAYERS = [
    {"errors", "checks", "cache", "terminal", "adjoint"},
    {"compiled"},
    {"projection"},
    {"physics", "scan"},
    {"simulation", "solvers"},
    {"files"},
    {"bench"},
    {"report"},
    {"commands", "cli", "__main__", "__init__"},
]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "msctbench").rglob("*.py")), ids=lambda path: path.name
)
def test_imports_point_one_way(path):
    def layer(name):
        return next((n for n, names in enumerate(LAYERS) if name in names), 0)

    own = path.relative_to(ROOT / "msctbench").parts[0].removesuffix(".py")
    assert any(own in names for names in LAYERS)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("msctbench."):
            target = node.module.split(".")[1]
            assert layer(target) <= layer(own) and (own, target) != ("solvers", "simulation"), (
                node.module
            )


def test_docs_name_every_config_and_their_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    for group in ("phantom", "noise", "spectrum", "geometry", "solver"):
        assert [name for name in choices(group) if f"`{name}`" not in text] == []
    for page in pages:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
