"""The product as users get it, away from the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_and_has_its_data(way, tmp_path):
    if way == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a git checkout")
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    pip, testbed = (str(tmp_path / "env" / "bin" / name) for name in ("pip", "testbed"))
    source = f"git+{ROOT.as_uri()}"
    if way == "wheel":
        subprocess.run([pip, "wheel", "-q", "--no-deps", "-w", "dist", ROOT], check=True)
        (source,) = Path("dist").glob("*.whl")
    subprocess.run([pip, "install", "-q", "--no-compile", source], check=True)

    summary = json.loads(subprocess.check_output([testbed, "run", "tdma-aloha", "--slots=2000", "--json"]))
    assert (summary["radio"], summary["complete"]) == ("loopback", True)
    assert summary["throughput"] == pytest.approx(0.38, abs=4 * (0.38 * 0.62 / 2000) ** 0.5)
    subprocess.run([testbed, "report", summary["path"]], check=True)
    assert list(Path(summary["path"]).rglob("*.html"))
    (installed,) = (tmp_path / "env" / "lib").glob("*/site-packages")
    for package in ("firmware_configs", "testbed"):
        shipped = {
            p.name for p in (installed / package).rglob("*") if p.is_file() and "__pycache__" not in p.parts
        }
        assert {
            p.name for p in (ROOT / package).rglob("*") if p.is_file() and "__pycache__" not in p.parts
        } <= shipped
