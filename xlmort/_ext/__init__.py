"""The compiled kernels. Their sources are in ext/."""

from importlib.util import find_spec

if find_spec(f"{__name__}.random") is None:
    raise ImportError(
        f"xlmort's kernels are not compiled in {__path__[0]}. Python has probably found a source folder in place of "
        "the installed package: work from another folder, or build here with `python -m pip install -e .`."
    )
