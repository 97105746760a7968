"""Installs, upgrades, removes and purges the package on this machine. As root: `pytest tests/deploy/with_apt.py`.

It changes the machine, so `make test` leaves it out.
"""

import grp
import json
import os
import pwd
import subprocess
from pathlib import Path

import pytest

from agent.config import load_config
from agent.simulator.mbus_segment import Segment
from agent.simulator.ports import TcpPort
from tests.support.mbus import heat_meter
from tests.support.packaged import CHECKOUT, MainJob, succeed
from tests.support.processes import program

NAME = "substation-agent"
COMMAND = f"/usr/bin/{NAME}"
CONFIG = Path("/etc", NAME, "config.toml")
STATE = Path("/var/lib", NAME)
LIBRARY = Path("/usr/lib", NAME)
ENABLED = Path(f"/etc/systemd/system/multi-user.target.wants/{NAME}.service")
AS_SERVICE = ("setpriv", "--reuid", NAME, "--regid", NAME, "--init-groups", "--no-new-privs", "--bounding-set=-all")

pytestmark = pytest.mark.timeout(900)


def apt(*arguments):
    return succeed("apt-get", "-y", "-qq", *arguments, env={**os.environ, "DEBIAN_FRONTEND": "noninteractive"})


def install(package):
    return apt("install", "--no-install-recommends", package)


@pytest.fixture(autouse=True)
def clean_machine():
    if os.geteuid():
        pytest.skip("installing needs root")
    if any(path.exists() for path in (CONFIG.parent, STATE, LIBRARY)):
        pytest.fail(f"{NAME} is set up on this machine, and this test would purge it")
    yield
    succeed("dpkg", "--purge", NAME)


def test_from_installation_to_purge(package, build_package, broker, tmp_path):
    assert "substation-agent init" in install(package)
    assert ENABLED.is_symlink()
    assert NAME in grp.getgrnam("dialout").gr_mem and pwd.getpwnam(NAME).pw_uid < 1000
    assert len(list(LIBRARY.rglob("*.pyc"))) == len(list(LIBRARY.rglob("*.py")))
    verify = subprocess.run(["systemd-analyze", "verify", f"{NAME}.service"], capture_output=True, text=True)
    assert verify.returncode == 0 and NAME not in verify.stdout + verify.stderr

    with TcpPort(Segment([heat_meter()])) as port:
        scan = ("--port", port.port, "--protocol", "mbus", "--addresses", 1)
        succeed(COMMAND, "init", "--yes", "--status", "network", *scan, umask=0o077)
    assert load_config(CONFIG).state_dir == STATE
    succeed(*AS_SERVICE, "cat", CONFIG, CONFIG.with_name("status-password"))

    with MainJob(broker, CONFIG, STATE) as job:
        for device in (job.ports["mbus"], job.ports["rtu"]):  # as udev leaves an adapter
            os.chown(device, 0, grp.getgrnam("dialout").gr_gid)
            os.chmod(device, 0o660)
        with job.running([COMMAND], tmp_path / "root.log"):
            stream = job.status()["uplink"]["stream"]
        succeed("systemd-tmpfiles", "--create", f"{NAME}.conf")  # as the unit does before each start
        job.seed([COMMAND], tmp_path, umask=0o077)
        job.leave_the_fit_to_the_agent()
        with job.running([*AS_SERVICE, COMMAND], tmp_path / "service.log", umask=0o007):
            job.expect_results()
            member = {"user": "nobody", "group": "nogroup", "extra_groups": [NAME], "cwd": "/"}
            assert json.loads(succeed(COMMAND, "ack", "--json", **member))
            assert stream in succeed(COMMAND, "export", "--json", **member)
            assert not job.status()["disk"]["error"]

        kept = {path: path.read_bytes() for path in (CONFIG, STATE / "gateway.db")}
        succeed("systemctl", "disable", NAME)
        install(build_package(revision=2))
        assert succeed("dpkg-query", "--show", NAME).strip().endswith("-2")
        assert not ENABLED.is_symlink()
        assert {path: path.read_bytes() for path in kept} == kept
        with job.running([*AS_SERVICE, COMMAND], tmp_path / "upgraded.log"):
            status = job.status()
            assert (status["uplink"]["stream"], status["meters"]["heat"]["learning"]["state"]) == (stream, "ready")

    apt("remove", NAME)
    assert not LIBRARY.exists() and not os.path.exists(COMMAND)
    assert all(path.exists() for path in kept)
    apt("purge", NAME)
    assert not CONFIG.parent.exists() and not STATE.exists()


def test_the_ansible_example_sets_this_machine_up_once(package, broker, tmp_path):
    """Without its last task, which needs a running systemd."""

    def play(**more):
        settings = {"package": package, "ansible_connection": "local", "ansible_become": False, **more}
        settings |= {"ansible_python_interpreter": "/usr/bin/python3", "broker_url": broker.url}
        arguments = [
            "-i",
            "inventory.yml",
            "gateways.yml",
            "--skip-tags",
            "service,refresh",
            "-e",
            json.dumps(settings),
        ]
        environment = {**os.environ, "LC_ALL": "C.UTF-8", "ANSIBLE_HOME": str(tmp_path)}
        options = {"cwd": CHECKOUT / "deploy/ansible", "env": environment, "stdin": subprocess.DEVNULL}
        return subprocess.run([program("ansible-playbook"), *arguments], capture_output=True, text=True, **options)

    try:
        first = play()
        assert first.returncode == 0, first.stdout + first.stderr
        assert "gateway gw-0417, 2 meters" in succeed(*AS_SERVICE, COMMAND, "check")
        assert succeed(*AS_SERVICE, "cat", load_config(CONFIG).mqtt.password_file) == "change-me"
        written = CONFIG.read_text()
        assert "limits.supply_c.max = 120" in written
        assert "changed=0" in play().stdout
        assert "failed to validate" in play(timezone="Europe/Nowhere").stdout
        assert CONFIG.read_text() == written
    finally:
        Path("/var/cache/substation-agent.deb").unlink(missing_ok=True)
