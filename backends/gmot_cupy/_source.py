"""The text of the CUDA kernels. It can be read without CuPy."""

from importlib.resources import files


def source() -> str:
    """The files one after another, since NVRTC is given a single text."""
    names = "trellis.cu", "queues.cu"
    return "\n".join(files(__package__).joinpath(name).read_text("utf-8") for name in names)
