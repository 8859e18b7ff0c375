"""The package keeps those rules of docs/architecture.md that import-linter cannot check."""

import ast
import dataclasses
import inspect
import sys
from pathlib import Path

import pytest

import fastboot as fb
from fastboot._result import Result

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "fastboot"
FOLDERS = [path.parent for path in sorted(PACKAGE.rglob("__init__.py"))]
FITS = fb.Fit, *fb.Fit.__subclasses__()


def private_names(*kinds):
    names = {name for kind in kinds for name in (*dir(kind), *(field.name for field in dataclasses.fields(kind)))}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_only_fitting_knows_the_private_fields_and_the_classes_of_fits():
    hidden = private_names(*FITS) - private_names(Result) - {"_SAVED_AS", "_SHOWN"} | {
        kind.__name__ for kind in FITS[1:]
    }
    assert {"_sample", "_sigma", "LinearFit"} <= hidden
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if "fitting" not in path.parts else ():
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in hidden, f"{path}:{node.lineno}"
            elif isinstance(node, ast.alias):
                assert node.name not in hidden, f"{path}:{node.lineno}"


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
