"""Periods that an operator has marked as known-faulty or explained."""

from sqlalchemy import Engine, select

from agent.central.database import Row, upsert, writing
from agent.central.gateways import find_meter, lock_gateways
from agent.central.schema import tags
from agent.errors import InputError

MAX_NOTE_CHARS = 1000


def add_tag(engine: Engine, gateway: str | None, meter: str, period: tuple[int, int], kind: str, note: str) -> Row:
    """Tagging the same period again replaces its kind and note."""
    if len(note) > MAX_NOTE_CHARS or not note.isprintable():
        raise InputError(f"a note is one line of up to {MAX_NOTE_CHARS} characters")
    with writing(engine) as connection:
        gateway = find_meter(connection, gateway, meter)
        lock_gateways(connection, [gateway])
        place = {"gateway": gateway, "meter": meter, "from_s": period[0], "to_s": period[1]}
        tag = {**place, "kind": kind, "note": note}
        number = connection.scalar(select(tags.c.id).filter_by(**place))
        if number is None:
            number = connection.scalar(tags.insert().values(tag).returning(tags.c.id))
        else:
            upsert(connection, tags, [{"id": number, **tag}])
    return {"id": number, **tag}


def remove_tag(engine: Engine, number: int) -> Row:
    with writing(engine) as connection:
        query = tags.delete().where(tags.c.id == number).returning(tags)
        removed = connection.execute(query).first() if 0 < number < 2**31 else None
    if removed is None:
        raise InputError(f"there is no tag {number}; --list shows them")
    return removed._asdict()


def list_tags(engine: Engine, gateway: str | None, meter: str | None) -> list[Row]:
    wanted = {name: value for name, value in (("gateway", gateway), ("meter", meter)) if value}
    query = select(tags).filter_by(**wanted).order_by(tags.c.gateway, tags.c.meter, tags.c.from_s)
    with engine.connect() as connection:
        return [row._asdict() for row in connection.execute(query)]
