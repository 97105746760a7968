"""The package on Debian's 32-bit ARM Python, under qemu-user-static: `pytest tests/deploy/on_arm.py`.

It downloads that Python from this machine's apt sources, so `make test` leaves it out. Nothing is installed.
"""

import os

import pytest

from tests.support.packaged import MainJob, succeed
from tests.support.processes import program

PACKAGES = ("python3", "python3-numpy", "python3-serial", "python3-ujson")
APT_SETTINGS = """
APT {{ Architecture "armhf"; Architectures {{ "armhf"; }}; Install-Recommends "false"; }};
Dir {{ State "{folder}"; State::status "{folder}/status"; Cache "{folder}"; }};
"""
LIBRARIES = "/usr/lib/arm-linux-gnueabihf"

pytestmark = pytest.mark.timeout(1800)


@pytest.fixture
def arm_python(tmp_path):
    qemu, folder, root = program("qemu-arm-static"), tmp_path / "apt", tmp_path / "armhf"
    for name in ("lists", "archives"):
        (folder / name / "partial").mkdir(parents=True)
    (folder / "status").touch()  # nothing counts as installed, so every dependency is fetched
    (folder / "apt.conf").write_text(APT_SETTINGS.format(folder=folder))
    apt = (program("apt-get"), "--config-file", folder / "apt.conf", "--yes")
    succeed(*apt, "update")
    succeed(*apt, "install", "--download-only", *PACKAGES)
    for archive in folder.glob("archives/*.deb"):
        succeed("dpkg-deb", "--extract", archive, root)
    # An installation would link numpy's BLAS and LAPACK into the search path.
    search = os.pathsep.join(f"{root}{LIBRARIES}/{name}" for name in ("blas", "lapack"))
    return [qemu, "-L", root, "-E", f"LD_LIBRARY_PATH={search}", root / "usr/bin/python3", "-I"]


def test_the_main_job_runs_on_32_bit_arm(arm_python, unpacked, broker, tmp_path):
    probe = "import numpy, platform, sys, ujson; print(platform.machine(), sys.maxsize, ujson.__file__)"
    machine, largest, ujson = succeed(*arm_python, "-c", probe).split()
    assert (machine, int(largest)) == ("armv7l", 2**31 - 1) and "arm-linux-gnueabihf" in ujson
    command = [*arm_python, unpacked / "usr/bin/substation-agent"]
    with MainJob(broker, tmp_path / "config.toml", tmp_path / "state") as job:
        job.seed(command, tmp_path)  # fits in its own process; qemu cannot start the learning child
        with job.running(command, tmp_path / "log"):
            job.expect_results()
