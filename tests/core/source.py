"""The package's source as syntax trees, parsed once and only by the worker that needs them."""

import ast
from functools import cache
from pathlib import Path

import xlmort as xm

PACKAGE = Path(xm.__file__).parent


@cache
def trees():
    return {file: ast.parse(file.read_text(encoding="utf-8")) for file in sorted(PACKAGE.rglob("*.py"))}


@cache
def nodes(file):
    return list(ast.walk(trees()[file]))
