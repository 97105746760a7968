"""Keeps fitted models in the central database, as JSON: loading one executes nothing."""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sqlalchemy import Engine, select
from sqlalchemy.exc import DBAPIError

from agent import __version__
from agent.central.database import upsert, using_database, writing
from agent.central.history import History
from agent.central.schema import fits

FORMAT = 1  # raise it when a fit's fields, or the way it is made, change; older fits are then made anew
SEED = 0


def kept(history: History, method: str, inputs: Sequence[ArrayLike], fit: Callable[[], Any], most: int) -> Any:
    """What `fit` gives, as plain JSON values. `inputs` is all that it depends on; a meter keeps its `most` latest."""
    if history.scope.keep_url is None:
        return json.loads(_encode(fit()))
    key = {"meter_id": history.meter.id, "method": method, "digest": _digest(inputs)}
    with using_database(history.scope.keep_url) as engine:
        text = None if history.scope.refit else _load(engine, key)
        if text is None:
            text = _encode(fit())
            with suppress(DBAPIError):  # whoever may only read the database still gets a ranking
                _store(engine, key, text, most)
    return json.loads(text)


def _encode(fit: Any) -> str:
    return json.dumps(fit, default=lambda value: value.tolist(), separators=(",", ":"))


def _digest(inputs: Sequence[ArrayLike]) -> str:
    digest = hashlib.sha256(f"{FORMAT} {__version__}".encode())
    for values in map(np.asarray, inputs):
        digest.update(f"{values.dtype}{values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _load(engine: Engine, key: dict[str, Any]) -> str | None:
    with engine.connect() as connection:
        row = connection.execute(select(fits.c.fit, fits.c.checksum).filter_by(**key, format=FORMAT)).first()
    return row.fit if row and row.checksum == _checksum(row.fit) else None


def _store(engine: Engine, key: dict[str, Any], text: str, most: int) -> None:
    own = (fits.c.meter_id == key["meter_id"]) & (fits.c.method == key["method"])
    latest = select(fits.c.digest).where(own).order_by(fits.c.made_s.desc()).limit(most - 1)
    row = {**key, "format": FORMAT, "fit": text, "checksum": _checksum(text), "made_s": time.time()}
    with writing(engine) as connection:
        connection.execute(fits.delete().where(own, fits.c.digest.not_in(latest)))
        upsert(connection, fits, [row])
