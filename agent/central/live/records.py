"""What the queries have in common: records, pages of them, and the names of sites."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, NamedTuple, TypeVar
from urllib.parse import urlencode

from pydantic import AliasGenerator, BaseModel, ConfigDict, PlainSerializer, WithJsonSchema
from sqlalchemy import ColumnElement, Connection, FromClause, Select, Text, and_, case, func, literal, or_, select

from agent.central.dialects import as_dicts
from agent.central.register_tables import register
from agent.central.schema import gateways, meters
from agent.messages import GATEWAY_METER, iso_time

Item = TypeVar("Item")
Time = Annotated[float, PlainSerializer(iso_time), WithJsonSchema({"type": "string", "format": "date-time"})]

SIZE_KW = func.coalesce(register.c.size_kw, meters.c.size_kw)  # for a query from `select_sites`

_MAX_SEARCH_WORDS = 8
_LISTED = register.alias()


class Record(BaseModel):
    """In JSON a point in time is ISO text, as in the gateways' messages, and so loses the `_s` of its name."""

    model_config = ConfigDict(alias_generator=AliasGenerator(serialization_alias=lambda name: name.removesuffix("_s")))


class Site(Record):
    """A meter, or with the meter `gateway` the gateway itself."""

    gateway: str
    meter: str
    name: str | None = None
    address: str | None = None

    @property
    def ids(self) -> str:
        return self.gateway if self.meter == GATEWAY_METER else f"{self.gateway}/{self.meter}"

    @property
    def title(self) -> str:
        return self.name or self.ids

    @property
    def link(self) -> str:
        """Its page, from the centre's first page."""
        return f"meter?{urlencode({'gateway': self.gateway, 'meter': self.meter})}"


class Part(NamedTuple):
    """Which rows of a long list to read."""

    limit: int | None = None
    offset: int = 0


ALL = Part()


class Page(NamedTuple, Generic[Item]):
    items: list[Item]
    total: int
    part: Part

    @property
    def first(self) -> Item | None:
        return self.items[0] if self.items else None

    @property
    def next_offset(self) -> int | None:
        end = self.part.offset + len(self.items)
        return end if self.items and end < self.total else None


def read_page(connection: Connection, query: Select[Any], part: Part, make: Callable[..., Item]) -> Page[Item]:
    rows = as_dicts(connection.execute(query.limit(part.limit).offset(part.offset)))
    total = count_rows(connection, query) if part.offset or len(rows) == part.limit else len(rows)
    return Page([make(**row) for row in rows], total, part)


def count_rows(connection: Connection, query: Select[Any]) -> int:
    return connection.scalar(query.with_only_columns(func.count()).order_by(None)) or 0


def matching(table: FromClause, **values: str | None) -> list[ColumnElement[bool]]:
    """Conditions on the table's columns. What is None matches all."""
    return [table.c[name] == value for name, value in values.items() if value is not None]


def select_sites(table: FromClause, *columns: ColumnElement[Any], search: str = "", also: Any = "") -> Select[Any]:
    """The table's rows with the columns of `Site`, and the tables `gateways`, `meters` and `register` joined.

    Every word of `search` must be in a row's ids, name or address, or in the text `also`.
    """
    gateway = table.c.gateway
    meter = table.c.meter if "meter" in table.c else literal(GATEWAY_METER, Text)
    joined = table if table is gateways else table.outerjoin(gateways, gateways.c.gateway == gateway)
    for other in (meters, register):
        if other is not table:
            joined = joined.outerjoin(other, and_(other.c.gateway == gateway, other.c.meter == meter))
    name = case(
        (register.c.name.is_not(None), register.c.name),
        (meter == GATEWAY_METER, func.coalesce(gateways.c.name, _of_any_meter(gateway, "name"))),
        else_=func.coalesce(gateways.c.name + ", " + meters.c.name, gateways.c.name, meters.c.name),
    )
    address = case((meter == GATEWAY_METER, _of_any_meter(gateway, "address")), else_=register.c.address)
    query = select(gateway, meter.label("meter"), name.label("name"), address.label("address"), *columns)
    text = gateway + "/" + meter
    for more in (name, address, also):
        text = text + " " + func.coalesce(more, "", type_=Text)
    return query.select_from(joined).where(*(_holds(text, word) for word in search.split()[:_MAX_SEARCH_WORDS]))


def _of_any_meter(gateway: ColumnElement[str], column: str) -> ColumnElement[str]:
    """The register lists meters, and a gateway stands where they do."""
    return select(func.min(_LISTED.c[column])).where(_LISTED.c.gateway == gateway).scalar_subquery()


def _holds(text: ColumnElement[str], word: str) -> ColumnElement[bool]:
    """SQLite, and PostgreSQL without a locale, fold the case of ASCII letters only."""
    spellings = [word] if word.isascii() else sorted({word, word.lower(), word.capitalize(), word.upper()})
    return or_(*(text.icontains(spelling, autoescape=True) for spelling in spellings))
