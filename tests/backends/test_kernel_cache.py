"""No state of the disk fails a run or gives an old kernel. One small kernel stands for all."""

import importlib
import sys

import pytest

from gmot import GmotError
from gmot._kernels import cache as _cache

KERNEL = """
from gmot_numba._simd import kernel
from small_kernels.callee import factor

@kernel(allocates=False)
def scaled(x):
    return factor() * x
"""
CALLEE = """
from gmot_numba._simd import inlined

@inlined
def factor():
    return {}
"""


class Install:
    """A package with one kernel, and the three folders in which that may be kept."""

    def __init__(self, root):
        self.package, self.chosen, self.home = (
            root / "small_kernels",
            root / "chosen",
            root / "home",
        )
        self.package.mkdir()
        (self.package / "caller.py").write_text(KERNEL)
        self.set_factor(3)
        self.read_only = []

    def set_factor(self, factor):
        (self.package / "callee.py").write_text(CALLEE.format(factor))

    def start(self):
        """The kernel, as a new process would import it."""
        self.forget()
        return importlib.import_module("small_kernels.caller").scaled

    def run(self, x=2):
        """The kernel's answer in a new process, and where its code came from."""
        scaled = self.start()
        return scaled(x), "compiler" if scaled.stats.cache_misses else "disk"

    def forget(self):
        for name in [name for name in sys.modules if name.startswith("small_kernels")]:
            del sys.modules[name]
        _cache._stamp.cache_clear()
        _cache._places.clear()

    def files(self):
        return [path for path in self.chosen.rglob("*") if path.is_file()]


@pytest.fixture
def install(tmp_path, monkeypatch):
    made, is_writable = Install(tmp_path), _cache._is_writable
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(made.chosen))
    monkeypatch.setattr(_cache.AppDirs, "user_cache_dir", str(made.home))
    monkeypatch.setattr(_cache, "_places", {})
    monkeypatch.setattr(  # permissions would not hold back the superuser
        _cache,
        "_is_writable",
        lambda folder: not any(map(folder.is_relative_to, made.read_only)) and is_writable(folder),
    )
    yield made
    made.forget()


def test_each_type_is_compiled_once(install):
    assert [install.run(2), install.run(0.5)] == [(6, "compiler"), (1.5, "compiler")]
    assert [install.run(2), install.run(0.5)] == [(6, "disk"), (1.5, "disk")]
    assert [folder.parent for folder in _cache.folders_in_use()] == [install.chosen]


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda data: b"", id="empty"),
        pytest.param(lambda data: data[: len(data) // 2], id="cut short"),
        pytest.param(lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:], id="one bit"),
    ],
)
def test_a_damaged_file_is_replaced(install, damage):
    install.run()
    (file,) = install.files()
    file.write_bytes(damage(file.read_bytes()))
    assert [install.run(), install.run()] == [(6, "compiler"), (6, "disk")]


def test_a_folder_in_the_place_of_a_file(install):
    install.run()
    (file,) = install.files()
    file.unlink()
    file.mkdir()
    assert install.run() == (6, "compiler")


def test_a_file_in_the_place_of_the_folder(install):
    install.chosen.touch()
    assert [install.run(), install.run()] == [(6, "compiler"), (6, "disk")]
    assert _cache.folders_in_use() == [install.package / "__pycache__"]


def test_a_change_to_a_file_that_the_kernel_calls_into(install):
    install.run()
    install.set_factor(5)
    assert [install.run(), install.run()] == [(10, "compiler"), (10, "disk")]
    assert len(install.files()) == 1


def test_a_change_between_importing_and_compiling(install):
    scaled = install.start()
    install.set_factor(5)
    assert scaled(2) == 6
    assert install.run() == (10, "compiler")


@pytest.mark.parametrize("package", ["gmot", "numba", "llvmlite"])
def test_another_release(install, monkeypatch, package):
    install.run()
    monkeypatch.setattr(f"{package}.__version__", "0.0.0")
    assert install.run() == (6, "compiler")


def test_another_processor(install, monkeypatch):
    install.run()
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("other",))
        assert install.run() == (6, "compiler")
    assert install.run() == (6, "disk")


@pytest.mark.parametrize("is_chosen", [True, False], ids=["NUMBA_CACHE_DIR", "beside the package"])
def test_a_read_only_cache_is_read(install, monkeypatch, is_chosen):
    if not is_chosen:
        monkeypatch.setattr("numba.config.CACHE_DIR", "")
    install.run()
    folders = _cache.folders_in_use()
    install.read_only = [install.chosen, install.package]
    assert install.run() == (6, "disk")
    assert _cache.folders_in_use() == folders


def test_a_stale_read_only_cache_gives_way_to_the_users_own(install):
    install.run()
    install.read_only = [install.chosen, install.package]
    install.set_factor(5)
    assert [install.run(), install.run()] == [(10, "compiler"), (10, "disk")]
    assert [folder.parent for folder in _cache.folders_in_use()] == [install.home]


def test_a_chosen_folder_is_filled_though_another_has_the_kernel(install, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("numba.config.CACHE_DIR", "")
        install.run()
    assert install.run() == (6, "compiler")
    assert len(install.files()) == 1


def test_no_folder_can_be_written(install):
    install.read_only = [install.chosen, install.package, install.home]
    assert install.run() == (6, "compiler")
    with pytest.raises(GmotError, match=r"no folder.*NUMBA_CACHE_DIR"):
        _cache.folders_in_use()


def test_a_full_disk(install):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        found = install.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == (6, "compiler")
    assert install.files() == []
    with pytest.raises(GmotError, match="could not be saved"):
        _cache.folders_in_use()
