"""The package's content, run from its unpacked tree. with_apt.py installs it."""

import os
import re
import subprocess
from urllib.request import urlopen

import pytest

from tests.support.packaged import CHECKOUT, MainJob, succeed
from tests.support.processes import program


@pytest.fixture
def command(unpacked):
    probe = ["/usr/bin/python3", "-I", "-c", "import numpy, serial, ujson"]
    if not os.path.exists(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("Debian's python3-numpy, python3-serial and python3-ujson are not installed")
    return unpacked / "usr/bin/substation-agent"


def test_it_fits_any_architecture_and_carries_licences(package, unpacked):
    assert succeed("dpkg-deb", "--field", package, "Architecture") == "all\n"
    assert not list(unpacked.rglob("*.so"))
    listing = succeed("dpkg-deb", "--contents", package).splitlines()
    assert not [line for line in listing if ".pyc" in line]
    assert {tuple(line.split()[:2]) for line in listing} == {
        (mode, "root/root") for mode in ("drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--")
    }
    for licence in ("paho-mqtt/edl-v10", "pymodbus/LICENSE"):
        assert "Redistribution" in (unpacked / "usr/share/doc/substation-agent/licenses" / licence).read_text()
    succeed("md5sum", "--check", "DEBIAN/md5sums", cwd=unpacked)


def test_the_main_job_runs_on_debians_python_within_the_units_system_calls(command, broker, tmp_path):
    with MainJob(broker, tmp_path / "config.toml", tmp_path / "state") as job:
        job.seed([command], tmp_path)
        job.leave_the_fit_to_the_agent()
        # As a grandchild, strace leaves the agent to get the signals.
        strace = [program("strace"), "--daemonize", "--follow-forks", "--output", tmp_path / "calls"]
        with job.running([*strace, command], tmp_path / "log"):
            job.expect_results()
            with urlopen(f"http://127.0.0.1:{job.page_port}/", timeout=60) as page:
                assert b"<html" in page.read()

    trace = (tmp_path / "calls").read_text(errors="replace")
    assert "/usr/lib/python3/dist-packages/numpy/" in trace
    assert not re.findall(rf'open\w*\(.*"{re.escape(str(CHECKOUT))}/.*', trace)
    unit = (CHECKOUT / "deploy/systemd/substation-agent.service").read_text()
    families, names = (
        re.search(f"^{key}=(.*)", unit, re.M)[1] for key in ("RestrictAddressFamilies", "SystemCallFilter")
    )
    assert set(re.findall(r"socket\((AF_\w+)", trace)) <= set(families.split())
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.M))
    assert calls & {"adjtimex", "clock_adjtime", "clock_adjtime64"}
    assert calls - system_calls(names.split()) == set()


def system_calls(names):
    groups = [name for name in names if name.startswith("@")]
    if not groups:
        return set(names)
    members = re.findall(r"^ +([@\w-]+)$", succeed(program("systemd-analyze"), "syscall-filter", *groups), re.M)
    return set(names) | system_calls(members)


def test_a_command_that_needs_an_extra_says_where_to_get_it(command):
    result = subprocess.run([command, "central", "rank"], capture_output=True, text=True)
    assert result.returncode == 1
    assert "The Debian package holds only" in result.stderr and "'.[central]'" in result.stderr


@pytest.mark.parametrize(
    ("script", "action", "expected"),
    [("prerm", "upgrade", []), ("postinst", "configure", ["restart"]), ("prerm", "remove", ["stop"])],
)
def test_under_systemd_an_upgrade_restarts_and_a_removal_stops(unpacked, tmp_path, script, action, expected):
    """With stand-ins for the system's tools. That for starting fails, as it does on a wrong configuration."""
    for tool in ("systemd-sysusers", "systemd-tmpfiles", "py3compile", "deb-systemd-helper", "systemctl", "find"):
        (tmp_path / tool).symlink_to(program("true"))
    (tmp_path / "deb-systemd-invoke").write_text('#!/bin/sh\necho "invoke $1"\nexit 1\n')
    (tmp_path / "deb-systemd-invoke").chmod(0o755)
    text = (unpacked / "DEBIAN" / script).read_text().replace("/run/systemd/system", str(tmp_path))
    output = succeed("/bin/sh", "-c", text, script, action, env={"PATH": str(tmp_path)})
    assert re.findall("invoke (.*)", output) == expected
