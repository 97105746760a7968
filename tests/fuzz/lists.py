"""A file with an entry on each line: the notify file of `central serve`, and `central collect --gateways`."""

from contextlib import suppress
from unittest.mock import Mock, patch

from agent.central.notifications.receivers import read_receivers
from agent.cli.central.collect import _read_ids
from agent.errors import InputError
from tests.fuzz.mutations import mutate_bytes as mutate  # noqa: F401
from tests.fuzz.scratch import scratch_file

SECRET = "s3cr3t"


def seeds():
    return [
        b"\xef\xbb\xbfgw-0417\r\n\r\n gw_2 \n",
        b"# on call\njsons://hooks.example.org/s3cr3t?rto=5\n",
        b"mailtos://user:s3cr3t@example.org?to=a@example.org\nntfys://example.org/s3cr3t\n",
    ]


def check(data):
    path = scratch_file("list.txt", data)
    with suppress(InputError):
        for gateway in _read_ids(path):
            assert gateway and not set(gateway) & set("/+# \0"), "it would change the meaning of a topic"
    # Reading the file must reach no host, whatever it names.
    refuse = Mock(side_effect=OSError)
    with patch("socket.getaddrinfo", refuse), patch("socket.socket.connect", refuse):
        try:
            assert all(SECRET not in receiver.name for receiver in read_receivers(path))
        except InputError as error:
            assert SECRET not in str(error)
    assert not refuse.called
