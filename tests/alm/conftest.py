import pytest

import xlmort as xm


@pytest.fixture(scope="session")
def us_data():
    return xm.read_mortality("soa:1501", ages=(0, 100))
