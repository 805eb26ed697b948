"""The rules that keep the monitor readable, which docs/architecture.md states."""

import ast
import re

import pytest
from support import ROOT

from grid_hbf.monitor import priors, wording
from grid_hbf.monitor.causes import CAUSES
from grid_hbf.monitor.design import sizes

MONITOR = ROOT / "grid_hbf" / "monitor"
SOURCES = {path.relative_to(MONITOR).as_posix(): path.read_text() for path in MONITOR.rglob("*.py")}
OF_EQUATIONS = {0, 1, 2, 3, 0.5, 10, 100, 1000}  # halves, squares, axes, and changes of unit


def files_with(pattern):
    return {name for name, source in SOURCES.items() if re.search(pattern, source)}


def test_no_function_holds_a_bare_threshold():
    bare = []
    for name, source in SOURCES.items():
        for function in ast.walk(ast.parse(source)):
            if isinstance(function, ast.FunctionDef):
                constants = [node for node in ast.walk(function) if isinstance(node, ast.Constant)]
                numbers = [node for node in constants if isinstance(node.value, int | float)]
                bare += [f"{name}:{node.lineno}" for node in numbers if node.value not in OF_EQUATIONS]
    assert bare == []


def test_every_prior_has_a_reason_and_a_use():
    names = {name for name in vars(priors) if name.isupper() and not name.startswith("_")}
    explained = set(re.findall(r"^([A-Z]\w*) = .*  # \S+ \S+", SOURCES["priors.py"], re.MULTILINE))
    used = set(re.findall(r"priors\.([A-Z]\w*)", "".join(SOURCES.values())))
    assert names - explained == set()
    assert names - used == set()


def test_one_file_catches_numerical_failures():
    assert files_with(r"LinAlgError|CollapseError|OverflowError|errstate") == {"numerics.py"}


def test_every_column_of_the_size_table_differs_between_sizes_and_is_used():
    for column in sizes.SizeClass._fields:
        assert len({getattr(size_class, column) for size_class in sizes.SIZE_CLASSES}) > 1
        assert files_with(rf"\.{column}\b"), column


@pytest.mark.parametrize("value", ["gaussian", "network", "noise", "model_error", "innovation", "reception", "history"])
def test_a_hypothesiss_values_are_changed_only_by_their_own_methods(value):
    assert files_with(rf"\b{value}\._replace\(") == set()


def test_every_cause_has_words():
    assert {cause.kind for cause in CAUSES} <= set(wording.KINDS)
