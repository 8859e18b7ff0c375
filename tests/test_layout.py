"""The package keeps those rules of docs/architecture.md that import-linter cannot check."""

import ast
import collections
import dataclasses
import inspect
import re
import sys
from pathlib import Path

import pytest

import fastboot as fb
from fastboot._result import Result
from fastboot.fitting.estimators import ESTIMATORS
from fastboot.output.record import RECORDS

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "fastboot"
FOLDERS = [path.parent for path in sorted(PACKAGE.rglob("__init__.py"))]
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
ABOVE_KERNELS = {path: tree for path, tree in TREES.items() if path.parts[0] != "kernels"}
PUBLIC_CLASSES = [fb.Caution, *(kind for kind in RECORDS.values() if issubclass(kind, Result))]


def private_members(tree):
    """The private names that a module's classes define, or set on self."""
    names = set()
    for node in (node for kind in ast.walk(tree) if isinstance(kind, ast.ClassDef) for node in ast.walk(kind)):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(getattr(node, "attr", None) or node.id)
    return {name for name in names if re.match("_[^_]", name)}


def test_no_module_reads_a_private_member_that_another_defines():
    everyones = set().union(*map(private_members, ABOVE_KERNELS.values()))
    assert {"_sample", "_report", "_factor"} <= everyones
    found = [
        f"{path}:{node.lineno} reads {node.attr}"
        for path, tree in ABOVE_KERNELS.items()
        for foreign in [everyones - private_members(tree)]
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in foreign
        if ast.unparse(node.value) not in ("self", "cls", "super()") and node.attr != "_ALSO_IN_DICT"
    ]
    assert not found


def test_no_class_above_the_kernels_shares_its_name():
    def names(trees):
        return [node.name for tree in trees.values() for node in tree.body if isinstance(node, ast.ClassDef)]

    counts = collections.Counter(names(TREES))
    assert not {name for name in names(ABOVE_KERNELS) if counts[name] > 1}


def test_only_the_table_of_estimators_goes_by_their_names():
    # Uncertain x and covariances allow the one method that is their default.
    names = set(ESTIMATORS) - {"weighted"}
    found = [
        f"{path}:{node.lineno}"
        for path, tree in ABOVE_KERNELS.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare) and "method" in ast.unparse(node.left)
        if names & {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
    ]
    assert not found


def is_truth_value(node):
    text = ast.unparse(node)
    return isinstance(node, ast.Compare | ast.BoolOp) or re.match(r"not |bool\(|any\(|([\w.]+\.)?(is|has)_", text)


def test_no_text_or_list_is_multiplied_by_a_truth_value():
    found = [
        f"{path}:{node.lineno}"
        for path, tree in ABOVE_KERNELS.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and is_truth_value(node.right)
        if isinstance(node.left, ast.JoinedStr | ast.List | ast.Tuple)
        or isinstance(getattr(node.left, "value", 0), str)
    ]
    assert not found


def test_every_docstring_is_a_sentence():
    for path, tree in ABOVE_KERNELS.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and (text := ast.get_docstring(node)):
                assert not re.match(r"(Of|For each|With|As) \w+( \w+)?\.", text), f"{path}: {text}"
                assert not text.startswith("Of "), f"{path}: {text}"


@pytest.mark.parametrize("kind", PUBLIC_CLASSES, ids=lambda kind: kind.__name__)
def test_every_public_member_of_a_result_is_described(kind):
    assert vars(kind)["__doc__"] and not kind.__doc__.startswith(f"{kind.__name__}(")  # That is a dataclass's own.
    fields = {field.name for field in dataclasses.fields(kind)}
    source = "".join(inspect.getsource(base) for base in kind.__mro__ if base.__module__.startswith("fastboot"))
    for name in (name for name in {*dir(kind), *fields} if not name.startswith("_")):
        if name in fields:  # A field has a comment that Sphinx reads, beside it or above it.
            assert re.search(rf"#: .+\n    {name}:|\n    {name}: .+  #: ", source), name
        else:
            assert getattr(kind, name).__doc__, name


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_has_few_modules_and_is_on_the_architecture_page(folder):
    assert len(list(folder.glob("*.py"))) <= 13  # a dozen, and __init__.py
    assert f"{folder.name}/" in (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, map(vars(fb).get, fb.__all__))))
def test_a_public_function_documents_its_parameters_its_result_and_an_example(function):
    described, _, rest = inspect.getdoc(function).partition("Parameters\n")[2].partition("Returns\n")
    entries = [line.partition(" : ")[0] for line in described.splitlines() if " : " in line]
    assert {name for entry in entries for name in entry.split(", ")} == set(inspect.signature(function).parameters)
    assert ">>> " in rest


def test_no_folder_of_tests_hides_a_module_of_the_standard_library():
    """`tests` is on the import path, where a folder with an __init__.py would come before Python's own module."""
    assert not {path.parent.name for path in (ROOT / "tests").glob("*/__init__.py")} & sys.stdlib_module_names
