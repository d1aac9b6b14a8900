"""Exported code, compiled for this machine."""

import ctypes
import subprocess

STRICT = ["-Wall", "-Wextra", "-Werror", "-Wdouble-promotion"]


def cc(*arguments, compiler="cc", cwd=None):
    done = subprocess.run([compiler, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout


def library(path, *arguments):
    cc("-std=c99", "-pedantic", *STRICT, "-shared", "-fPIC", *arguments, "-o", path, "-lm")
    return ctypes.CDLL(str(path))
