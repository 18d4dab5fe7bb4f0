"""The cache of compiled kernels."""

import importlib
import sys

import numba
import pytest

SOURCE = "from capkit.core.compiled import kernel\n\n@kernel\ndef double(number):\n    return 2 * number\n"
DAMAGES = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros within": lambda data: data[: len(data) // 3] + bytes(8) + data[len(data) // 3 + 8 :],
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_made_again(tmp_path, monkeypatch, suffix, damage):
    def loads_from_cache():
        double = importlib.import_module("doubling").double
        assert double(21) == 42
        del sys.modules["doubling"]
        return bool(double.stats.cache_hits)

    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [loads_from_cache(), loads_from_cache()] == [False, True]
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [loads_from_cache(), loads_from_cache()] == [False, True]
