import pytest


@pytest.fixture
def profile(tmp_path):
    """Writes a profile; returns the meter's key for it."""

    def write(text):
        path = tmp_path / "profile.toml"
        path.write_text(text)
        return {"profile": str(path)}

    return write
