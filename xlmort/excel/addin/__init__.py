"""Building, installing and checking the add-in, and the VBA project of a self-contained workbook."""

from xlmort.excel.addin.diagnosis import Finding, doctor
from xlmort.excel.addin.installation import install, remove
from xlmort.excel.addin.package import IMPORT_MACRO, RUN_MACRO, build, embed
from xlmort.excel.addin.self_test import write_self_test

__all__ = ["IMPORT_MACRO", "RUN_MACRO", "Finding", "build", "doctor", "embed", "install", "remove", "write_self_test"]
