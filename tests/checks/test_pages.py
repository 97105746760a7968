"""The pages on flags say what the product does."""

import re
import tomllib
from pathlib import Path

import pytest

from agent.config.detector import DEFAULT_CHECKS, Detector
from tests.support.bench import meter_config

DOCS = Path(__file__).parents[2] / "docs"
GUIDE = (DOCS / "guides/technician.md").read_text()


@pytest.mark.parametrize("page", ["reference/flags.md", "methods/baseline.md"])
def test_the_settings_are_accepted(page):
    [sample] = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    meter = tomllib.loads(sample)["meter"]
    assert meter_config(**(meter[0] if isinstance(meter, list) else meter)).detector != Detector()


@pytest.mark.parametrize(("code", "settings"), DEFAULT_CHECKS.items())
def test_each_check_is_in_the_guide_and_has_its_times_in_the_reference(code, settings):
    assert f"| `{code}`" in GUIDE.partition("## Find the cause")[2]
    if settings.clear_s:
        row = f"| `{code}` | {settings.raise_s or ''} | {settings.clear_s} |".replace("  ", " ")
        assert row in (DOCS / "reference/flags.md").read_text()
