"""One module a template: typed inputs in, tables and charts out."""

from importlib import import_module

from xlmort.core import checks
from xlmort.valuations.spec import Template

NAMES = ("bond", "projection", "portfolio", "swap", "alm", "pension")


def load(name: str) -> Template:
    """The template of this name. Only its own module is imported."""
    return import_module(f"xlmort.valuations.{checks.choice('The template', name, NAMES)}").TEMPLATE
