"""Builds each NAME.pyx, with the C that _fast/codegen/NAME.py derives from the model."""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

sys.path.insert(0, str(Path(__file__).parent))

FAST = Path("geomquad/_fast")
GENERATED = Path("build/generated")
# The last two let sqrt and comparisons run in vector lanes. NaN and infinity keep their meaning.
FLAGS = ["-g0", "-fvisibility=hidden", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
if not any(flag.startswith("-O") for flag in os.environ.get("CFLAGS", "").split()):
    FLAGS.insert(0, "-O3")


def generate_header(name: str) -> list[Path]:
    """Write NAME_model.h if the extension has one, leaving an unchanged file's date alone."""
    if not (FAST / "codegen" / f"{name}.py").exists():
        return []
    text = importlib.import_module(f"geomquad._fast.codegen.{name}").header()
    path = GENERATED / f"{name}_model.h"
    if not path.exists() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return [path]


def extensions(sources: list[Path]) -> list[Extension]:
    handwritten = sorted(FAST.glob("*.[ch]"))
    modules = [
        Extension(
            ".".join(source.with_suffix("").parts),
            [str(source)],
            include_dirs=[str(FAST), str(GENERATED), np.get_include()],
            depends=[str(path) for path in generate_header(source.stem) + handwritten],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS,
        )
        for source in sources
    ]
    return cythonize(modules, build_dir="build/cython", language_level=3, nthreads=2)


if __name__ == "__main__":
    setup(
        ext_modules=extensions(sorted(FAST.parent.glob("*/*.pyx"))),
        options={"build_ext": {"parallel": 2}},
    )
