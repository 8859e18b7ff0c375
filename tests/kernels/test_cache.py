"""Kernels run whether their cache is shared, damaged, full or read-only. A tiny kernel keeps the compiling short."""

import errno
import os
import subprocess
import sys
from collections import namedtuple

import numba
import pytest

from fastboot.kernels import cache, jit

TWICE = "from fastboot.kernels.jit import kernel\n@kernel\ndef twice(x):\n    return x + x\n"

# Each process compiles, and writes only when the other is about to: the moment at which an index would be torn.
RACER = """
import os, sys
from twice import twice
replace = os.replace

def together(*paths):
    os.replace = replace
    print("ready", flush=True)
    sys.stdin.readline()
    replace(*paths)

for value in sys.argv[2:]:
    os.replace = together if sys.argv[1] == "race" else replace
    print(repr(twice(eval(value))), flush=True)
print(sum(twice.stats.cache_hits.values()), *(path.name for path in twice._cache.files.values()))
"""


def twice(x):
    return x + x


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    folders = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(cache, "_folders", lambda: folders)
    monkeypatch.setattr(jit, "KERNELS", [])
    cache._say_once.cache_clear()
    return folders


def is_loaded(value=3):
    """By a new dispatcher, as in a new process."""
    fresh = jit.kernel(twice)
    assert repr(fresh(value)) == repr(2 * value)
    return bool(fresh.stats.cache_hits)


@pytest.mark.slow
def test_processes_that_write_at_once_never_get_each_others_code(tmp_path):
    (tmp_path / "twice.py").write_text(TWICE)
    own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "shared")}
    plain = own | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}

    def start(environment, *words):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", RACER, *words], cwd=tmp_path, env=environment, **pipes)

    # Another signature, another processor, and the very same kernel.
    racers = [start(own, "race", "3"), start(own, "race", "0.25"), start(plain, "race", "3"), start(own, "race", "3")]
    assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * 4
    for racer in racers:
        racer.stdin.write("\n")
        racer.stdin.flush()
    values, hits, names = zip(*(racer.communicate(timeout=120)[0].split() for racer in racers), strict=True)
    assert (values, hits) == (("6", "0.5", "6", "6"), ("0",) * 4)
    assert {path.name for path in (tmp_path / "shared" / "fastboot").iterdir()} == set(names)
    assert len(set(names)) == 3 and ".generic." in names[2]
    readers = start(own, "read", "3", "0.25"), start(plain, "read", "3")
    assert readers[0].communicate(timeout=120)[0].split() == ["6", "0.5", "2", *names[:2]]
    assert readers[1].communicate(timeout=120)[0].split() == ["6", "1", names[2]]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (cache.processor, "NAME", "another"),
        (cache.processor, "FEATURES", cache.processor.FEATURES + ",+another"),
        (cache, "SOURCES_DIGEST", "0"),
        (numba, "__version__", "0.1"),
        (cache.llvmlite, "__version__", "0.1"),
        (cache.config, "BOUNDSCHECK", 0),
    ],
)
def test_code_made_otherwise_is_not_loaded_nor_overwritten(monkeypatch, owner, name, value):
    assert not is_loaded()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        assert not is_loaded()
    assert is_loaded()


def test_tuples_that_numba_prints_alike_are_told_apart():
    one, other = (numba.typeof((namedtuple("Work", fields)(1, 2.0),)) for fields in ("a b", "b a"))
    assert str(one) == str(other)
    assert cache._spelled(one) != cache._spelled(other)


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: bytes(len(own)),
        lambda own, other: own[:900] + bytes([own[900] ^ 1]) + own[901:],
        lambda own, other: other,
    ],
    ids=["emptied", "cut short", "zeroed", "one bit", "another kernel"],
)
def test_a_damaged_file_costs_one_compilation(folders, damage):
    is_loaded(3)
    (own,) = folders[0].iterdir()
    is_loaded(0.25)
    (other,) = set(folders[0].iterdir()) - {own}
    own.write_bytes(damage(own.read_bytes(), other.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def over_quota(*_):
    raise OSError(errno.EDQUOT, "Disk quota exceeded")


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_is_told_once_and_leaves_nothing(folders, monkeypatch, caplog, step):
    monkeypatch.setattr(os, step, over_quota)
    assert [is_loaded(), is_loaded()] == [False, False]
    assert caplog.text.count("Disk quota exceeded") == 1
    assert not list(folders[0].iterdir())


def test_a_read_only_cache_is_read_and_new_kernels_go_to_the_next(folders, monkeypatch):
    is_loaded(3)
    is_writable = cache._is_writable  # permissions would not bind root
    monkeypatch.setattr(cache, "_is_writable", lambda folder: folder != folders[0] and is_writable(folder))
    assert [is_loaded(3), is_loaded(0.25), is_loaded(0.25)] == [True, False, True]
    assert [len(list(folder.iterdir())) for folder in folders] == [1, 1]


def test_with_no_folder_at_all_kernels_still_run(folders, caplog):
    for folder in folders:
        folder.touch()
    assert [is_loaded(), is_loaded()] == [False, False]
    assert caplog.text.count("no cache directory is writable") == 1


@pytest.mark.slow
def test_disabled_compiling_is_named_as_the_cause():
    script = """
import fastboot as fb
from fastboot.cli.main import main
x, y = [1, 2, 3, 4], [1, 2, 3, 5]
for call in (
    lambda: fb.bootstrap(fb.fit_nonlinear("a*x^b", x, y, {"a": 1, "b": 1})),
    lambda: fb.bootstrap_statistic(y, lambda y: y[0]),
    lambda: fb.rank({"a": x, "b": y}, [1, 3, 2, 4]),
):
    try:
        call()
    except ValueError as error:
        print(error)
raise SystemExit(main(["compile"]))
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    message = "NUMBA_DISABLE_JIT is set, and fastboot's kernels cannot run as plain Python: unset it\n"
    assert (ended.returncode, ended.stdout, ended.stderr) == (2, 3 * message, f"fastboot: error: {message}")
