"""The arguments that several commands share, and how a long-running command is stopped."""

import asyncio
import contextlib
import json
import logging
import signal
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

T = TypeVar("T")

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override the site file, as in control.period=1h."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for programs to read.")]
BrokerUrl = Annotated[str, typer.Option("--broker", metavar="mqtt://HOST:PORT", help="The MQTT broker.")]


def print_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False))


def log_progress() -> None:
    """Log routine events too, as a service should."""
    for package in ("controller", "plant_sim"):
        logging.getLogger(package).setLevel(logging.INFO)


def run_until_signalled(work: Coroutine[Any, Any, T]) -> T | None:
    """Run `work`. SIGINT or SIGTERM cancels it, so that it can clean up, and gives None."""

    async def supervise() -> T | None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            return await task
        return None

    return asyncio.run(supervise())
