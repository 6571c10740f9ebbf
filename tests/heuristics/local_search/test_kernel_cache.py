import importlib.util
import sys

import pytest
from numba.core import caching

SOURCE = """
from bilevel_vnt.heuristics.local_search.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Imports a kernel afresh and runs it. True if it had to be compiled."""
    (tmp_path / "tiny_kernel.py").write_text(SOURCE)
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")

    def run():
        spec = importlib.util.spec_from_file_location("tiny_kernel", tmp_path / "tiny_kernel.py")
        monkeypatch.setitem(
            sys.modules, "tiny_kernel", module := importlib.util.module_from_spec(spec)
        )
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(sum(module.double._cache_misses.values()))

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes(300) + b[500:]]
)
def test_a_damaged_cache_is_made_anew(compiles, suffix, damage, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def refuse(*_):
    raise PermissionError(13, "Permission denied")


def test_a_cache_that_cannot_be_written_costs_only_time(compiles, monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)
    assert [compiles(), compiles()] == [True, True]


def test_a_read_only_install_uses_its_warm_cache(compiles, monkeypatch):
    assert compiles()
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert not compiles()
