"""What a task inherits from its caller."""

import xlmort as xm
from xlmort.core.advice import for_caller, no_options, worded
from xlmort.core.parallel import run_tasks


def test_threads_word_a_remedy_as_their_caller_does():
    with xm.computing(threads=2), worded(no_options):
        assert set(run_tasks(lambda _: for_caller("Python", "sheet"), [1, 2], label="")) == {"sheet"}
