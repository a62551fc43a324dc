"""A long run of requests to one sender, within its rate limit."""

import time
from asyncio import sleep
from collections.abc import Callable, Mapping
from contextlib import suppress

from controller.feeds.decoding import FeedError, parse_message
from controller.feeds.download import Answer, download
from controller.feeds.origin import Sender

# Someone is waiting at a terminal. This outlasts several limits that count by the minute, and none by the hour.
_MOST_WAITED_S = 300.0
# Where a 429 does not say how long. The waits double, and together outlast a minute's limit.
_FIRST_WAIT_S = 5.0
_TRIES = 6
# A shorter pause is not worth a line.
_ANNOUNCED_S = 5.0


class PacedRequests:
    """`answers` has the bodies that have come so far, by address, and those are not asked for again."""

    def __init__(self, sender: Sender, answers: dict[str, str], say: Callable[[str], None]) -> None:
        self._sender, self._answers, self._say = sender, answers, say
        self._has_asked = False
        self._waited_s = 0.0

    async def download(self, url: str, headers: Mapping[str, str], body: str | None, timeout_s: float) -> Answer:
        """Raises FeedError."""
        if url in self._answers:
            return Answer(200, None, None, self._answers[url].encode())
        title, pause_s = self._sender.title, self._sender.past.pause_ms / 1000
        if self._has_asked:
            if pause_s >= _ANNOUNCED_S:
                self._say(f"Waiting {pause_s:.0f} s, since {title} allows only a few requests.")
            await sleep(pause_s)
        self._has_asked = True
        for tried in range(1, _TRIES + 1):
            answer = await download(url, headers, body, timeout_s)
            asked_ms = answer.retry_after_ms(round(1000 * time.time()))
            if answer.status != 429 and (answer.status != 503 or asked_ms is None):
                break
            wait_s = max(_FIRST_WAIT_S * 2 ** (tried - 1) if asked_ms is None else asked_ms / 1000, pause_s)
            if tried == _TRIES or self._waited_s + wait_s > _MOST_WAITED_S:
                asks = "" if asked_ms is None else f", and asks for a wait of {wait_s:,.0f} s"
                cause = "too many requests" if answer.status == 429 else "it is busy"
                raise FeedError(f"the server answered {answer.status}: {cause}{asks}")
            self._say(f"{title} answered {answer.status}. Waiting {wait_s:.0f} s before asking again.")
            self._waited_s += wait_s
            await sleep(wait_s)
        if answer.status == 200:
            # A page that says "down for maintenance" must not be kept.
            with suppress(FeedError, UnicodeDecodeError):
                parse_message(answer.body)
                self._answers[url] = answer.body.decode()
        return answer
