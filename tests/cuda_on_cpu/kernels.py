"""`cupy.RawKernel` on the CPU. It raises where the real one would misread an argument."""

import ctypes
import os
import re
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from cuda_on_cpu.arrays import gpu, ndarray

COMPILER = shlex.split(os.environ.get("CXX", "g++"))
_FLAGS = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-x", "c++"]


def kernel_names(source):
    return re.findall(r"^KERNEL (\w+)", source, re.MULTILINE)


@cache
def _library(source):
    shim = Path(__file__).with_name("shim.h").read_text()
    unit = "\n".join([shim, source, *(f"EXPORT({name})" for name in kernel_names(source))])
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/kernels.so"
        subprocess.run([*COMPILER, *_FLAGS, "-", "-o", path], input=unit.encode(), check=True)
        return ctypes.CDLL(path)


class RawKernel:
    def __init__(self, code, name):
        self.name, self._run = name, _library(code)[f"run_{name}"]
        signature = _library(code)[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        self._parameters = signature().decode().split()

    def __call__(self, grid, block, args):
        if not all(type(given) is tuple for given in (grid, block, args)):
            raise TypeError("grid, block and args must be tuples")
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 1024):
            raise ValueError(f"CUDA_ERROR_INVALID_VALUE: {blocks} blocks of {threads} threads")
        packed = b"".join(_pack(*pair) for pair in zip(args, self._parameters, strict=True))
        gpu.launches.append(self.name)
        self._run(blocks, threads, gpu.reverse, packed)


def _pack(argument, parameter):
    if isinstance(argument, ndarray):
        if not argument.values.flags.c_contiguous:
            raise TypeError("A kernel ignores strides, and this array is not C-contiguous")
        given = "*" + argument.dtype.str[1:]
        argument = np.uint64(argument.values.ctypes.data if argument.size else 0)
    elif isinstance(argument, np.generic):
        given = argument.dtype.str[1:]
    else:
        raise TypeError(f"{type(argument).__name__} is neither a device array nor a sized scalar")
    if given != parameter:
        raise TypeError(f"A parameter of type {parameter} was given {given}")
    return argument.tobytes().ljust(8, b"\0")
