"""Experience from member or policy records, actual against expected, and the graduation of a smooth life table."""

from xlmort.experience.graduated import Graduation
from xlmort.experience.graduation import graduate
from xlmort.experience.study import Experience, WeightComparison
from xlmort.experience.study_reader import read_experience

__all__ = ["Experience", "Graduation", "WeightComparison", "graduate", "read_experience"]
