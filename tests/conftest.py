from pathlib import Path

import pytest
from hypothesis import settings

import xlmort as xm

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and outside results, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def japan(shared):
    """The Japanese Mortality Database's deaths and exposures, by sex."""
    folder = shared / "data" / "japan"
    files = {"deaths": folder / "JMD_00_Deaths_1x1.txt", "exposures": folder / "JMD_00_Exposures_1x1.txt"}
    return {sex: xm.read_mortality(**files, sex=sex) for sex in ("male", "female")}
