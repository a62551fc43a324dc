"""What each path answers."""

import asyncio
import json
import time
from collections.abc import Callable
from concurrent.futures import Future
from importlib.resources import files

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from controller.cycle.overrides import SITE
from controller.daemon.web import documents
from controller.daemon.web.access import Access, RefusedError
from controller.daemon.web.detail import detail
from controller.daemon.web.metrics import EventCounters, exposition
from controller.daemon.web.page import live_parts, page, timeline_version
from controller.realtime.override_inbox import BYTES_KEPT, OverrideResult
from controller.status.status import Status
from controller.status.summary import summary
from controller.timeseries.calendar import parse_instant

# Hands an override to the daemon's thread. None if the daemon is not running.
Submit = Callable[[str, bytes], Future[OverrideResult | None] | None]

_OVERRIDE = "/api/override"
_LOGIN = "/api/login"
_STATIC = {"page.css": "text/css", "page.js": "text/javascript", "timeline.js": "text/javascript"}
# The cycle answers within milliseconds, unless it is stuck or waits for a plant. A connection lasts twice this.
_ANSWER_S = 5.0
# However many browsers are open, the live parts are drawn no more often than this.
_LIVE_EVERY_S = 1.0


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(
        status=status, body=json.dumps(content, separators=(",", ":")).encode(), content_type="application/json"
    )


def _html(text: str) -> web.Response:
    return web.Response(body=text.encode(errors="replace"), content_type="text/html", charset="utf-8")


class Routes:
    def __init__(
        self, tally: EventCounters, status: Callable[[], Status], submit: Submit | None, access: Access
    ) -> None:
        self._tally, self._status, self._submit, self._access = tally, status, submit, access
        # By path: what its answer was made from, and that answer.
        self._made: dict[str, tuple[object, bytes]] = {}

    async def answer(self, request: web.BaseRequest) -> web.Response:
        path = request.path
        changes = path in (_LOGIN, _OVERRIDE) or path.startswith(f"{_OVERRIDE}/")
        if request.method not in (("POST",) if changes else ("GET", "HEAD")):
            allowed, text = ("POST", "Use POST.\n") if changes else ("GET, HEAD", "This route is read-only.\n")
            return web.Response(status=405, headers={"Allow": allowed}, text=text)
        if not path.startswith("/api/"):
            return self._page(path)
        try:
            self._access.check_host(request)
            return await self._change(request) if changes else self._document(request)
        except RefusedError as refusal:
            response = _json({"problem": str(refusal)}, refusal.status)
            response.headers.update({401: {"WWW-Authenticate": "Bearer"}}.get(refusal.status, {}))
            return response

    def _page(self, path: str) -> web.Response:
        status, controls = self._status(), self._access.has_controls
        match path:
            case "/":
                return _html(page(status, controls))
            case "/live":
                return self._shared(path, time.monotonic() // _LIVE_EVERY_S, lambda: live_parts(status, controls))
            case "/detail":
                return _html(detail(status))
            case "/metrics":
                metrics = exposition(self._tally, status)
                return web.Response(body=metrics, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
            case "/healthz":
                return web.Response(status=503 if status.trouble else 200, text=f"{status.trouble or 'ok'}\n")
        if kind := _STATIC.get(name := path[1:]):
            return web.Response(
                body=(files(__package__) / "static" / name).read_bytes(), content_type=kind, charset="utf-8"
            )
        return web.Response(status=404, text="Try /, /api/summary, /metrics or /healthz.\n")

    def _document(self, request: web.BaseRequest) -> web.Response:
        status, path = self._status(), request.path
        match path.removeprefix("/api/"):
            case "summary":
                return _json(summary(status))
            case "plan":
                return self._shared(path, timeline_version(status), lambda: documents.plan(status))
            case "history":
                return self._shared(path, timeline_version(status), lambda: documents.history(status))
            case "moment":
                return _json(_moment(status, request.query.get("at", "")))
            case "savings":
                return _json(documents.savings(status))
            case "savings.csv":
                return _csv(status, request.query.get("by", "day"))
        raise RefusedError(404, "there is no such route. Try summary, plan, history, moment or savings")

    def _shared(self, path: str, version: object, make: Callable[[], object]) -> web.Response:
        """Making an answer takes turns with the cycle, so every browser is given the same one."""
        if path not in self._made or self._made[path][0] != version:
            self._made[path] = version, json.dumps(make(), separators=(",", ":")).encode()
        return web.Response(body=self._made[path][1], content_type="application/json")

    async def _change(self, request: web.BaseRequest) -> web.Response:
        self._access.check_change(request, by_session=request.path != _LOGIN)
        if request.path == _LOGIN:
            return _json({"token": self._access.new_session()})
        device = request.path.removeprefix(_OVERRIDE).removeprefix("/") or SITE
        try:
            payload = await request.content.readexactly(BYTES_KEPT)
        except asyncio.IncompleteReadError as whole:
            payload = whole.partial
        if self._submit is None or (submitted := self._submit(device, payload)) is None:
            raise RefusedError(503, "the daemon is starting or stopping. Try again")
        done, _ = await asyncio.wait([asyncio.wrap_future(submitted)], timeout=_ANSWER_S)
        if not done:
            return _json({"done": None}, 202)
        if (outcome := submitted.result()) is None:
            raise RefusedError(429, "overrides may come no faster than one a second")
        if not outcome.obeyed:
            raise RefusedError(422, outcome.words)
        return _json({"done": outcome.words})


def _moment(status: Status, at: str) -> object:
    try:
        time_ms = parse_instant(at[:40], status.site.zone)
    except ValueError as error:
        raise RefusedError(422, f"at: {error}") from None
    if found := documents.moment(status, time_ms):
        return found
    raise RefusedError(404, "nothing is kept of that time. `gridhelm explain` reaches further back")


def _csv(status: Status, by: str) -> web.Response:
    if by not in ("day", "month"):
        raise RefusedError(422, "by: expected day or month")
    headers = {"Content-Disposition": f'attachment; filename="savings-by-{by}.csv"'}
    return web.Response(text=documents.savings_csv(status, by), content_type="text/csv", headers=headers)
