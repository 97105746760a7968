import subprocess

import pytest

from agent.config import MqttConfig
from agent.uplink.connection import probe
from tests.support.processes import free_port, program

CA_SETTINGS = """[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
unique_subject = no
policy = any
copy_extensions = copy
[any]
commonName = supplied
"""


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def openssl(arguments):
        subprocess.run([program("openssl"), *arguments.split()], cwd=folder, check=True, capture_output=True)

    (folder / "ca.cnf").write_text(CA_SETTINGS)
    (folder / "index").touch()
    request = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("ca", "stranger"):
        usage = "-addext keyUsage=keyCertSign,digitalSignature"
        openssl(f"{request} -x509 -days 2 -subj /CN={name} {usage} -keyout {name}.key -out {name}.pem")
    for name, host, validity in (
        ("broker", "IP:127.0.0.1", "-days 2"),
        ("gateway", "DNS:gateway.example", "-days 2"),
        ("future", "IP:127.0.0.1", "-startdate 20900101000000Z -enddate 20910101000000Z"),
    ):
        openssl(f"{request} -subj /CN={name} -addext subjectAltName={host} -keyout {name}.key -out {name}.csr")
        openssl(f"ca -batch -config ca.cnf -cert ca.pem -keyfile ca.key {validity} -in {name}.csr -out {name}.pem")
    openssl("ec -in gateway.key -aes128 -passout pass:phrase -out locked.key")
    return folder


@pytest.fixture
def tls_broker(make_broker, keys):
    def start(name="broker", more=""):
        files = f"cafile {keys}/ca.pem\ncertfile {keys}/{name}.pem\nkeyfile {keys}/{name}.key"
        broker = make_broker(f"allow_anonymous true\n{files}\n{more}").start()
        return MqttConfig("127.0.0.1", broker.port, tls=True, ca_file=keys / "ca.pem")

    return start


def test_tls_works_with_the_right_ca_only(tls_broker, keys):
    config = tls_broker()
    assert probe(config, "test") is None
    assert "not signed by a trusted CA" in probe(config._replace(ca_file=keys / "stranger.pem"), "test")
    assert "holds no PEM certificate" in probe(config._replace(ca_file=keys / "ca.cnf"), "test")
    assert "No such file" in probe(config._replace(ca_file=keys / "absent"), "test")
    assert "scheme" in probe(config._replace(tls=False), "test")


def test_a_wrong_host_name_is_named(tls_broker):
    assert "another host name" in probe(tls_broker("gateway"), "test")


def test_a_clock_that_is_behind_is_named(tls_broker):
    assert "is behind; set the clock" in probe(tls_broker("future"), "test")


def test_client_certificates(tls_broker, keys):
    config = tls_broker(more="require_certificate true")
    own = config._replace(cert_file=keys / "gateway.pem", key_file=keys / "gateway.key")
    assert probe(own, "test") is None
    assert "cert" in probe(config, "test")
    assert "cert" in probe(config._replace(cert_file=keys / "stranger.pem", key_file=keys / "stranger.key"), "test")
    assert "not a matching PEM pair" in probe(own._replace(key_file=keys / "broker.key"), "test")
    assert "has a passphrase" in probe(own._replace(key_file=keys / "locked.key"), "test")


def test_tls_never_falls_back_to_clear_text(broker, keys):
    assert probe(MqttConfig("127.0.0.1", broker.port, tls=True, ca_file=keys / "ca.pem"), "test")
    assert "New client connected" not in broker.log.read_text()


def test_a_wrong_password_is_named_and_not_shown(make_broker, tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "gw", "right one"], check=True)
    broker = make_broker(f"password_file {tmp_path}/users").start()
    config = MqttConfig("127.0.0.1", broker.port, username="gw", password_file=tmp_path / "password")
    assert "cannot read password_file" in probe(config, "test")
    config.password_file.write_bytes(b"\xef\xbb\xbfright one\r\n")
    assert probe(config, "test") is None
    config.password_file.write_text("hunter2")
    assert "user name or password" in (problem := probe(config, "test"))
    assert "hunter2" not in problem


def test_an_absent_broker_is_named():
    assert "connection refused" in probe(MqttConfig("127.0.0.1", free_port()), "test")
