import sys

import pytest

from tests.support.packaged import CHECKOUT, succeed
from tests.support.processes import program


@pytest.fixture(scope="session")
def build_package(tmp_path_factory):
    def build(revision=1):
        program("dpkg-deb")
        arguments = ("--out", tmp_path_factory.mktemp("dist"), "--revision", revision)
        return succeed(sys.executable, "-m", "deploy.debian.build", *arguments, cwd=CHECKOUT, umask=0o077).strip()

    return build


@pytest.fixture(scope="session")
def package(build_package):
    return build_package()


@pytest.fixture(scope="session")
def unpacked(package, tmp_path_factory):
    root = tmp_path_factory.mktemp("package") / "root"
    succeed("dpkg-deb", "--raw-extract", package, root)
    return root
