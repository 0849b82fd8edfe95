"""Checking a projection's assumptions where they come from cells, so that an error names those cells."""

import re
from typing import Any

from xlmort.core.errors import InputError
from xlmort.projection.assumptions import Assumptions
from xlmort.valuations.spec import Inputs, blaming


def checked_assumptions(inputs: Inputs, asked: dict[str, Any]) -> dict[str, Any]:
    try:
        Assumptions(**asked)
    except InputError as error:
        with blaming(inputs, *(key for key in asked if re.search(rf"\b{key}\b", str(error)))):
            raise
    return asked
