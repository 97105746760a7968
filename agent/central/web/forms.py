"""What the pages' forms post. Each answer sends the browser back to a page, so that reloading repeats nothing."""

from typing import Annotated
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, Request
from fastapi.responses import RedirectResponse

from agent.central.live.visits import NewVisit
from agent.central.web import api
from agent.central.web.centre import TheCentre
from agent.errors import InputError

_MAX_FIELDS = 60

router = APIRouter(include_in_schema=False)


async def _fields(request: Request) -> dict[str, list[str]]:
    """Starlette's own reader needs another package, for uploads that we do not take."""
    try:
        text = (await request.body()).decode()
        return parse_qs(text, keep_blank_values=True, errors="strict", max_num_fields=_MAX_FIELDS)
    except ValueError:
        raise InputError("the form cannot be read") from None


Fields = Annotated[dict[str, list[str]], Depends(_fields)]


@router.post("/ack")
def acknowledge(centre: TheCentre, fields: Fields) -> RedirectResponse:
    back = fields.pop("back", [""])[-1]
    api.acknowledge(centre, api.NewAck.model_validate(_single(fields)))
    return RedirectResponse(f"./{back if back.startswith(('?', 'meter?')) else ''}", 303)


@router.post("/visit")
def add_visit(centre: TheCentre, fields: Fields) -> RedirectResponse:
    new = NewVisit.model_validate({**_single(fields), "codes": fields.get("codes", [])})
    return RedirectResponse(f"./{api.add_visit(centre, new).link}#visits", 303)


@router.post("/visits/{id}/remove")
def delete_visit(centre: TheCentre, id: api.VisitId) -> RedirectResponse:
    return RedirectResponse(f"../../{api.delete_visit(centre, id).link}#visits", 303)


def _single(fields: dict[str, list[str]]) -> dict[str, str]:
    return {name: values[-1] for name, values in fields.items()}
