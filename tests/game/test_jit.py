import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

KERNEL = "from netgame.game.jit import kernel\n{imports}\n@kernel\ndef {name}(x):\n    return {value}\n"
PROGRAM = "from outer import outer; print(outer({}), sum(outer.stats.cache_hits.values()))"


def write_inner(folder, value):
    (folder / "inner.py").write_text(KERNEL.format(imports="", name="inner", value=value))


def start(folder, program):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def result_and_hits(folder, argument=1):
    return start(folder, PROGRAM.format(argument)).communicate()[0].split()


@pytest.fixture
def kernels(tmp_path):
    write_inner(tmp_path, "x + 1")
    (tmp_path / "outer.py").write_text(KERNEL.format(imports="from inner import inner", name="outer", value="inner(x)"))
    return tmp_path


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes_or_its_file_is_damaged(kernels):
    assert result_and_hits(kernels) == ["2", "0"]
    write_inner(kernels, "x + 2")
    assert result_and_hits(kernels) == ["3", "0"]
    (stored,) = kernels.glob("cache/*/outer.*")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert result_and_hits(kernels) == ["3", "0"]


def test_workers_that_store_kernels_at_the_same_moment_keep_every_version(kernels):
    # Each waits for the other just before it publishes a file, which is when Numba's own index loses a version.
    meet = (
        "import os, time; replace = os.replace\n"
        "def together(source, target):\n"
        "    open(f'{os.getpid()}.ready', 'w').close()\n"
        "    for _ in range(3000):\n"
        "        time.sleep(0.01 * (sum(name.endswith('.ready') for name in os.listdir()) < 2))\n"
        "    replace(source, target)\n"
        "os.replace = together\n"
    )
    workers = [start(kernels, meet + PROGRAM.format(argument)) for argument in (1, 0.5)]
    assert [worker.communicate()[0].split() for worker in workers] == [["2", "0"], ["1.5", "0"]]
    both = "from outer import outer; from inner import inner; print(outer(1), outer(0.5), inner(1), inner(0.5), "
    hits = "*(sum(kernel.stats.cache_hits.values()) for kernel in (outer, inner)))"
    assert start(kernels, both + hits).communicate()[0].split() == ["2", "1.5", "2", "1.5", "2", "2"]


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del caching.FunctionCache",
        "caching.FunctionCache = lambda function: types.SimpleNamespace(cache_path='cache')",
        "caching.Cache._load_overload = caching.Cache._save_overload = lambda self, *_: self._cache_file.renamed()",
    ],
    ids=["class", "attribute", "method"],
)
def test_kernels_are_compiled_afresh_if_numbas_private_hooks_change(kernels, change):
    program = f"import types; from numba.core import caching; {change}; {PROGRAM.format(1)}"
    assert start(kernels, program).communicate()[0].split() == ["2", "0"]
    assert not list(kernels.glob("cache/*/*.nb*"))


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "netgame", tmp_path / "netgame", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("netgame/game/response/__pycache__", "home"):  # A file in a folder's place stops even root.
        (tmp_path / blocked).touch()
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    program = (
        "from netgame.game.response import by_type as o; import numpy as np; "
        "print(o.__file__, o.best_count(np.array([2., -1]), 0, 0., 0., 0, 2))"
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == [str(tmp_path / "netgame/game/response/by_type.py"), "1"], result.stderr
