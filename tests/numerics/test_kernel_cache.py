"""A cache of compiled kernels that cannot be used costs only time."""

import errno

import numba
import pytest

from dkqs.numerics import jit


def twice(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit._say_once.cache_clear()
    return tmp_path


def is_loaded():
    compiled = jit.kernel()(twice)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "cut", "flipped"])
def test_a_damaged_cache_is_mended(cache, caplog, ending, damage):
    assert not is_loaded() and is_loaded()
    (path,) = cache.rglob(f"*.{ending}")
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if ending == "nbc" else -1] ^= 1
    path.write_bytes({"emptied": b"", "cut": content[:100], "flipped": content}[damage])
    assert not is_loaded() and "is damaged" in caplog.text and is_loaded()


@pytest.mark.parametrize("step", ["IndexDataCacheFile._open_for_write", "_CacheLocator.ensure_cache_path"])
def test_a_full_or_read_only_cache_is_left_out(cache, caplog, monkeypatch, step):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(f"numba.core.caching.{step}", refuse)
    assert not is_loaded() and "cannot be written" in caplog.text
