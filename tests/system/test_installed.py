"""The product as pip installs it, away from the checkout. Its dependencies are borrowed, so nothing is downloaded."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.processes import program

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = ("agent", "firmware_bridge")
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, since building leaves files behind."""
    folder = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(CHECKOUT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


def wheel(source):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "--message", "Copy"]):
        run(program("git"), *identity, *step, cwd=source)
    return f"git+file://{source}"


def package_files(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and path.suffix != ".md"}


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_replay_and_demo_run_once_installed(origin, source, tmp_path):
    target = tmp_path / "installed"
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, origin(source))
    assert package_files(target) == package_files(source)
    shutil.rmtree(source)

    # -S leaves out the hook by which an editable install would find the checkout.
    command = (sys.executable, "-S", target / "bin/substation-agent")
    path = os.pathsep.join([str(target), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])
    away = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": path}}
    (tmp_path / "a.csv").write_text("time,power_kw\n2026-01-15T07:00:00Z,12.5\n")
    aggregate = json.loads(run(*command, "replay", "a.csv", "--kind", "heat", "--report", "a.html", **away))
    assert aggregate["gauges"]["power_kw"]["mean"] == 12.5
    assert "<svg" in (tmp_path / "a.html").read_text()
    shown = run(*command, "demo", "--seconds", 1, **away)
    assert "aggregate" in shown and "FLAG raised" in shown
