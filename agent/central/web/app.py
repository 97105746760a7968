"""Puts the routes together, and says how failures are answered."""

import logging
import time

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from agent import __version__
from agent.central.dialects import cause
from agent.central.schema import schema_version
from agent.central.web import api, forms, pages
from agent.central.web.centre import Centre
from agent.central.web.guard import Access, Guard
from agent.central.web.metrics import metrics
from agent.central.web.rendering import render, script, style_sheet
from agent.errors import InputError
from agent.text import printable

log = logging.getLogger(__name__)


def make_app(centre: Centre, access: Access) -> ASGIApp:
    app = FastAPI(title="substation-agent central", version=__version__, docs_url=None, redoc_url=None)
    app.router.redirect_slashes = False  # its redirects would name our own address, not a proxy's
    app.state.centre = centre
    for module in (pages, forms, api):
        app.include_router(module.router)
    for kind in (HTTPException, InputError, RequestValidationError, ValidationError, SQLAlchemyError):
        app.add_exception_handler(kind, _failure)

    @app.get("/metrics", response_class=PlainTextResponse)
    def fleet_metrics() -> Response:
        """The fleet and the collectors' lag, for Prometheus."""
        with centre.engine.connect() as connection:
            return Response(metrics(connection, time.time()), media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/healthz", response_class=PlainTextResponse)
    def health() -> str:
        """`ok` while the database answers. It needs no password."""
        with centre.engine.connect() as connection:
            connection.execute(select(schema_version))
        return "ok\n"

    @app.get("/live.css", include_in_schema=False)
    def live_css() -> Response:
        return Response(style_sheet(), media_type="text/css")

    @app.get("/live.js", include_in_schema=False)
    def live_js() -> Response:
        return Response(script(), media_type="text/javascript")

    return Guard(app, access)


def _failure(request: Request, error: Exception) -> Response:
    headers = None
    if isinstance(error, HTTPException):
        status, text, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError | ValidationError):
        status = 422
        text = "; ".join(f"{fault['loc'][-1] if fault['loc'] else 'form'}: {fault['msg']}" for fault in error.errors())
    elif isinstance(error, SQLAlchemyError):
        log.warning("the database does not answer: %s", cause(error))
        status, text = 503, "The database does not answer; the centre's log has the cause"
    else:
        status, text = 400, str(error)
    text = printable(text)[:1000]
    if request.url.path.startswith(("/api/", "/metrics", "/healthz")):
        return JSONResponse({"detail": text}, status, headers)
    return render(request, "failure.html", status, text=text)
