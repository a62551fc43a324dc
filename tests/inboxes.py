"""A server on loopback that takes notifications, as apprise's json:// and ntfy:// send them."""

import asyncio
import contextlib
from dataclasses import dataclass, field

from aiohttp import web

from plant_sim.dialects.embedded_broker import LOOPBACK
from tests.web_servers import serving

# Every address holds it, as a real one holds a token.
SECRET = "s3cretT0ken"


@dataclass
class Inbox:
    port: int = 0
    # By the first part of the path, which is empty for ntfy: each message that was accepted.
    received: dict = field(default_factory=dict)
    # Those first parts for which the server refuses, and for which it never answers.
    refusing: set = field(default_factory=lambda: {"refuses"})
    hanging: set = field(default_factory=lambda: {"hangs"})
    asked: list = field(default_factory=list)

    def address(self, name):
        return f"json://{LOOPBACK}:{self.port}/{name}/{SECRET}?rto=600"

    @property
    def ntfy_address(self):
        return f"ntfy://{LOOPBACK}:{self.port}/{SECRET}?mode=private"

    async def answer(self, request):
        name, message = request.path.split("/")[1], await request.json()
        self.asked.append(name)
        if name in self.hanging:
            await asyncio.Event().wait()
        if name in self.refusing:
            return web.Response(status=403, text=f"{request.path} is not allowed")
        self.received.setdefault(name, []).append(message)
        return web.json_response({})


@contextlib.asynccontextmanager
async def open_inbox():
    inbox, application = Inbox(), web.Application()
    application.router.add_post("/{path:.*}", inbox.answer)
    async with serving(application) as inbox.port:
        yield inbox
