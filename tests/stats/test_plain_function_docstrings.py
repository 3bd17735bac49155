"""The documented plain functions describe every argument and their result."""

import dataclasses
import inspect
import re

import pytest

from nipype_clustermass.stats import classical
from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.variance import theory


def public_members(owner):
    return [member for name, member in vars(owner).items() if not name.startswith("_")]


IN_MODULES = [
    member
    for module in (theory, classical)
    for member in public_members(module)
    if inspect.getmodule(member) is module
]
FUNCTIONS = [member for member in IN_MODULES if inspect.isfunction(member)]
METHODS = [member for member in public_members(Statistic) if inspect.isfunction(member)]
CLASSES = [Statistic, *filter(inspect.isclass, IN_MODULES)]


def section(documented, heading):
    pattern = rf"^{heading}\n-+\n(.*?)(?=\n\n[\w ]+\n-+\n|\Z)"
    found = re.search(pattern, inspect.getdoc(documented), re.M | re.S)
    return found[1] if found else ""


def described(text):
    """The names that have both a type and a description."""
    entries = re.findall(r"^(\w[\w, ]*) : .+\n    \S", text, re.M)
    return [name for names in entries for name in names.split(", ")]


def name_of(public):
    return f"{public.__module__.rpartition('.')[2]}.{public.__qualname__}"


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=name_of)
def test_a_function_describes_its_parameters_and_result(function):
    parameters = [name for name in inspect.signature(function).parameters if name != "self"]
    assert described(section(function, "Parameters")) == parameters
    assert re.match(r".+\n    \S", section(function, "Returns"))
    assert function in METHODS or re.search(r"\(\d{4}\)", section(function, "References"))


@pytest.mark.parametrize("kind", CLASSES, ids=name_of)
def test_a_class_describes_its_fields(kind):
    text = section(kind, "Attributes") or section(kind, "Parameters")
    assert described(text) == [field.name for field in dataclasses.fields(kind)]
