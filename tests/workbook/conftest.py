import sys

import pytest

from tests.workbook import toy
from xlmort import valuations
from xlmort.excel.workbook.saving import save_template
from xlmort.valuations.spec import Inputs


@pytest.fixture(autouse=True)
def toy_template(monkeypatch):
    monkeypatch.setattr(valuations, "NAMES", (*valuations.NAMES, "toy"))
    monkeypatch.setitem(sys.modules, "xlmort.valuations.toy", toy)


@pytest.fixture
def new_book(tmp_path):
    def new_book(name="book.xlsx", language="en", settings=None, **sheets):
        return save_template(tmp_path / name, toy.TEMPLATE, Inputs(settings or {}, sheets), language)

    return new_book


@pytest.fixture
def book(new_book):
    return new_book()
