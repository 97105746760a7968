from agent.commissioning import host


def test_an_adapter_goes_by_its_id_and_a_twin_by_its_socket(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "DEVICES", tmp_path)
    first = tmp_path / "ttyUSB0"
    first.touch()
    assert host.stable_name(str(first)) == str(first)
    for folder in ("by-id", "by-path"):
        (tmp_path / "serial" / folder).mkdir(parents=True)
        (tmp_path / "serial" / folder / "adapter").symlink_to(first)
    assert host.stable_name(str(first)) == str(tmp_path / "serial/by-id/adapter")
    (tmp_path / "ttyUSB1").touch()
    assert host.stable_name(str(first)) == str(tmp_path / "serial/by-path/adapter")
