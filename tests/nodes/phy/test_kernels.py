import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import nodes.phy.kernels
from nodes.phy.receiver import Receiver
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter

KERNELS = Path(nodes.phy.kernels.__file__).parent
CALLER = """
from nodes.phy.kernels.callee import value
from nodes.phy.kernels.compiling import kernel

@kernel
def call():
    return value()
"""
CALLEE = """
from nodes.phy.kernels.compiling import kernel

@kernel
def value():
    return {}
"""


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    package = tmp_path / "nodes/phy/kernels"
    package.mkdir(parents=True)
    for folder in (package, package.parent, package.parent.parent):
        (folder / "__init__.py").touch()
    for name in ("compiling.py", "pipeline.py"):
        shutil.copy(KERNELS / name, package)
    for name in ("compile_cache.py", "cache_folders.py"):
        shutil.copy(KERNELS.parents[1] / name, tmp_path / "nodes")
    (package / "caller.py").write_text(CALLER)

    def result_and_cache_hits(value):
        (package / "callee.py").write_text(CALLEE.format(value))
        code = "from nodes.phy.kernels.caller import call; print(call(), len(call.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).strip()

    assert [result_and_cache_hits(value) for value in (1, 1, 2)] == ["1 0", "1 1", "2 0"]


def test_kernels_use_nothing_of_ours_that_the_cache_does_not_watch():
    imported = set()
    for path in KERNELS.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    ours = {name for name in imported if name.partition(".")[0] in ("nodes", "analysis", "testbed")}
    assert ours
    assert {name for name in ours if not name.startswith("nodes.phy.kernels.")} == {"nodes.compile_cache"}


@pytest.mark.parametrize(
    "hide",
    [
        "del numba.core.codegen.JITCodeLibrary",
        "del numba.core.compiler.Flags.noalias",
        "del numba.core.cpu.CPUTargetOptions.__mro__[1]._nrt",
        "del llvmlite.binding.create_pass_builder",
    ],
)
def test_a_missing_internal_gives_one_warning_on_import(hide):
    code = f"import llvmlite.binding, numba; {hide}; import nodes.phy.receiver"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    (warning,) = done.stderr.splitlines()
    assert warning.startswith("warning: the receiver compiles and runs more slowly")


@pytest.mark.slow
def test_the_receiver_works_with_numbas_own_pipeline(tmp_path):
    code = (
        "import numba; del numba.core.codegen.JITCodeLibrary;"
        "from nodes.phy.receiver import Modem, Receiver; from nodes.phy.transmitter import Transmitter;"
        "modem = Modem(sic=True); send = Transmitter(modem).burst;"
        "print(sorted(packet.node for packet in Receiver(modem).scan(10 * send(7, 0) + send(8, 0))))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "[7, 8]", done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(("virtual", "sic"), [(False, False), (True, False), (False, True)])
def test_warming_up_calls_just_the_kernels_that_slots_will(virtual, sic, monkeypatch):
    called = set()

    def watch(module, name, compiled):
        def watched(*arguments):
            called.add((name, tuple(map(numba.typeof, arguments))))
            return compiled(*arguments)

        monkeypatch.setattr(module, name, watched)

    for module in [module for name, module in sys.modules.items() if name.startswith("nodes.phy.")]:
        for name, value in list(vars(module).items()):
            if numba.extending.is_jitted(value):
                watch(module, name, value)
    modem = Modem(sic=sic)
    receiver = Receiver(modem)
    receiver.warm_up(virtual)
    warmed = called.copy()
    called.clear()
    assert receiver.receive(np.pad(Transmitter(modem).burst(1, 0), modem.guard_samples), virtual).packets
    assert called == warmed != set()
