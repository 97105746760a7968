import numpy as np
import pytest
from sqlalchemy import func, select

from agent.central.models.kept import kept
from agent.central.schema import fits
from tests.support.fleet import SCOPE, history


@pytest.fixture
def keep(engine, database_url):
    """Gives the number of the fit that answered."""
    made = []

    def fit():
        made.append(None)
        return np.array([len(made)])

    def call(*inputs, **settings):
        return kept(history(scope=SCOPE._replace(keep_url=database_url, **settings)), "m", inputs, fit, most=2)[0]

    return call


def change(engine, statement):
    with engine.begin() as connection:
        connection.execute(statement)


def test_a_fit_is_reused_only_for_the_same_data_and_settings_and_old_ones_go(keep, engine):
    data = np.arange(5.0)
    assert [keep(data, "a"), keep(data.copy(), "a"), keep(data, "b"), keep(data, "a")] == [1, 1, 2, 1]
    assert [keep(data + 1e-9, "a"), keep(data, "b"), keep(data, "b", refit=True), keep(data, "b")] == [3, 2, 4, 4]
    with engine.connect() as connection:
        assert connection.scalar(select(func.count()).select_from(fits)) == 2


def test_a_damaged_fit_or_one_of_another_format_is_made_anew(keep, engine):
    assert keep() == 1
    change(engine, fits.update().values(fit="[7]"))
    assert keep() == 2
    change(engine, fits.update().values(format=99))
    assert [keep(), keep()] == [3, 3]
