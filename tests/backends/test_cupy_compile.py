"""NVIDIA's compilers accept the kernels. Neither needs a GPU."""

import ctypes
import ctypes.util
import shutil
import subprocess

import pytest

from cuda_on_cpu.kernels import kernel_names
from gmot_cupy._source import source


def assert_has_every_kernel(binary):
    names = kernel_names(source())
    assert {"backward", "forward", "walk", "ration"} < set(names)
    assert [name for name in names if f".text.{name}\0".encode() not in binary] == []


@pytest.mark.skipif(not shutil.which("nvcc"), reason="there is no nvcc")
def test_nvcc_compiles_the_kernels_without_a_warning(tmp_path):
    binary, text = tmp_path / "kernels.cubin", tmp_path / "kernels.cu"
    text.write_text(source())
    command = ["nvcc", "-cubin", "-arch=sm_75", "-Werror", "all-warnings", "-o", binary, text]
    subprocess.run(command, check=True)
    assert_has_every_kernel(binary.read_bytes())


def test_nvrtc_compiles_the_kernels_without_a_warning():
    if not (library := ctypes.util.find_library("nvrtc")):
        pytest.skip("there is no NVRTC")
    nvrtc, program = ctypes.CDLL(library), ctypes.c_void_p()

    def output(kind):
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{kind}")(program, buffer)
        return buffer

    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source().encode(), None, 0, None, None)
    options = (ctypes.c_char_p * 2)(b"-arch=sm_75", b"-ftz=true")  # CuPy always adds -ftz
    status = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log, binary = output("ProgramLog").value, output("CUBIN").raw
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert (status, log) == (0, b"")
    assert_has_every_kernel(binary)
