"""Compile each ext/NAME.pyx into xlmort._ext.NAME."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
# No -march and no fast-math: vector.h picks its instructions at run time, and NaN keeps its meaning.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-funroll-loops"]


def kernels(sources: list[Path], translate: bool = True) -> list[Extension]:
    headers = [path.as_posix() for path in sorted(Path("ext").glob("*.h"))]
    extensions = [
        Extension(
            f"xlmort._ext.{source.stem}",
            [source.as_posix()],
            include_dirs=["ext"],
            depends=headers,
            extra_compile_args=FLAGS,
        )
        for source in sources
    ]
    if not translate:
        return extensions
    return cythonize(extensions, include_path=["ext"], build_dir="build", compiler_directives=DIRECTIVES)


if __name__ == "__main__":
    # These commands only list files, and Cython takes as long as the compiler.
    listing = sys.argv[1:2] in (["egg_info"], ["sdist"])
    setup(ext_modules=kernels(sorted(Path("ext").glob("*.pyx")), not listing), options={"build_ext": {"parallel": 2}})
