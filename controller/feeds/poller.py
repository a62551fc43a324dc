"""Fetching a feed from its URL: pages, redirects, and when to ask again."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any
from urllib.parse import quote, urljoin, urlsplit
from zoneinfo import ZoneInfo

from controller import limits
from controller.feeds import url_templates
from controller.feeds.content import KEPT_MS
from controller.feeds.decoding import FeedError, decode, parse_message
from controller.feeds.download import Answer, download, with_secrets
from controller.feeds.merging import layered
from controller.feeds.origin import FeedOrigin
from controller.site.payloads import as_instant, follow
from controller.timeseries.calendar import DAY_MS, HOUR_MS
from controller.timeseries.series import Recorded

_HEADERS = {"User-Agent": "gridhelm", "Accept": "application/json"}
_REDIRECTS = (301, 302, 303, 307, 308)
_ADVICE = {401: ". Check the key", 403: ". Check the key", 404: ". Check the url", 429: ": too many requests"}
# For a sender that says "too many" and not for how long. Quotas are mostly by the hour.
_LIMITED_MS = HOUR_MS
# Four weeks of daily files, with some to spare.
_MOST_FILES = 40


class NoValuesError(FeedError):
    """The sender has nothing, or nothing yet, for what was asked."""


class RefusedError(FeedError):
    """The sender wants a key, as some do for older days only."""


_ERRORS: dict[int, type[FeedError]] = {204: NoValuesError, 404: NoValuesError, 401: RefusedError}

Download = Callable[[str, Mapping[str, str], str | None, float], Awaitable[Answer]]


class Poller:
    def __init__(self, origin: FeedOrigin, sharers: int = 1, download: Download = download) -> None:
        """`sharers` is the number of feeds that draw on the same account's quota, with this one."""
        assert origin.request is not None
        self._origin, self._request, self._layout = origin, origin.request, origin.layouts[0]
        self._url = url_templates.with_query(origin.request.url, self._layout.query)
        self._min_gap_ms = max(origin.request.min_gap_ms, sharers * self._layout.min_gap_ms)
        self._download = download
        self._failures = 0
        self.asked_to_wait_ms = 0.0
        # The answers for days that have begun, which no longer change, by their address.
        self._settled: dict[str, Recorded] = {}

    @property
    def has_past(self) -> bool:
        return url_templates.is_dated(self._url)

    def wait_ms(self, succeeded: bool) -> float:
        """How long to leave the sender alone. After a failure it doubles each time, up to the usual interval."""
        self._failures = 0 if succeeded else min(self._failures + 1, 30)
        every_ms = max(self._request.every_ms, self._min_gap_ms)
        wait_ms = every_ms if succeeded else min(self._min_gap_ms * 2 ** (self._failures - 1), max(every_ms, HOUR_MS))
        return max(wait_ms, self.asked_to_wait_ms)

    async def fetch(self, now_ms: int) -> Recorded:
        """All the pages as one series. Raises FeedError."""
        # A dated address asks from yesterday to the day after tomorrow, which covers any zone's today and tomorrow.
        today_ms = now_ms - now_ms % DAY_MS
        to_ms = now_ms + DAY_MS if url_templates.has_part(self._url, "day") else today_ms + 3 * DAY_MS
        return await self.fetch_span(today_ms - DAY_MS, to_ms, now_ms)

    async def fetch_span(self, from_ms: int, to_ms: int, now_ms: int) -> Recorded:
        self.asked_to_wait_ms = 0.0
        url = url_templates.dated(self._url, from_ms, to_ms)
        if url_templates.has_part(url, "day"):
            zone = ZoneInfo(self._layout.timezone) if self._layout.timezone else self._origin.zone
            starts_ms = url_templates.daily(url, from_ms, to_ms, zone)
            self._settled = {day: news for day, news in self._settled.items() if day in starts_ms}
            answers = await self._each(list(starts_ms), now_ms)
            self._settled = {day: news for day, news in answers.items() if starts_ms[day] <= now_ms}
        elif self._layout.index:
            answers = await self._each(await self._indexed(url, from_ms, to_ms, now_ms), now_ms)
        else:
            return await self._series(url, now_ms)
        return layered(list(answers.values()))

    async def _each(self, urls: list[str], now_ms: int) -> dict[str, Recorded]:
        """The newest first. One that is not published yet is left out, and so are all from one that is too old."""
        answers: dict[str, Recorded] = {}
        for url in reversed(urls):
            try:
                answers[url] = self._settled.get(url) or await self._series(url, now_ms)
            except NoValuesError:
                continue
            except RefusedError:
                if not answers:
                    raise
                break
        if not answers:
            raise NoValuesError("it has no values for those days")
        return answers

    async def _indexed(self, url: str, from_ms: int, to_ms: int, now_ms: int) -> list[str]:
        """The addresses of the files that the span lies in. Each runs from its stamp to the next."""
        pages = await self._pages(_same_host(url, self._layout.index or ""), now_ms)
        try:
            listed = follow(pages[0], self._layout.index_path)
            stamps = {as_instant(stamp, self._origin.zone): stamp for stamp in listed}
        except (TypeError, ValueError):
            raise FeedError(f"its index has no list of times at {self._layout.index_path!r}. Check the shape") from None
        first_ms = max((at_ms for at_ms in stamps if at_ms <= from_ms), default=from_ms)
        wanted = [stamp for at_ms, stamp in sorted(stamps.items()) if first_ms <= at_ms < to_ms]
        if len(wanted) > _MOST_FILES:
            raise FeedError(f"its index has more than the limit of {_MOST_FILES} files for those days")
        return [
            url_templates.fill(url, {"stamp": f"{at:.0f}" if isinstance(at, float) else quote(at)}) for at in wanted
        ]

    async def _series(self, url: str, now_ms: int) -> Recorded:
        if (news := decode(await self._pages(url, now_ms), self._origin)) is None:
            raise NoValuesError("it has no values")
        return news

    async def _pages(self, address: str, now_ms: int) -> list[Any]:
        request = self._request
        url: str | None = with_secrets(address, request.folder, in_url=True)
        body = request.body and with_secrets(request.body, request.folder)
        headers = _HEADERS | ({"Content-Type": "application/json"} if body else {})
        headers |= {name.title(): with_secrets(value, request.folder) for name, value in request.headers}
        pages: list[Any] = []
        requests = size = 0
        while url:
            if (requests := requests + 1) > limits.FEED_PAGES:
                raise FeedError(
                    f"it has more than the limit of {limits.FEED_PAGES} pages or redirects. Ask for fewer days"
                )
            answer = await self._download(url, headers, body, request.timeout_ms / 1000)
            if answer.status in _REDIRECTS and answer.location:
                url = _same_host(url, answer.location)
                continue
            self._require_success(answer, now_ms)
            pages.append(parse_message(answer.body))
            if (size := size + len(answer.body)) > limits.FEED_BYTES:
                raise FeedError(
                    f"its pages are past the limit of {limits.FEED_BYTES // 1_000_000} MB. Ask for fewer days"
                )
            url = self._next(url, pages, now_ms)
        return pages

    def _require_success(self, answer: Answer, now_ms: int) -> None:
        if answer.status != 200:
            unsaid_ms = _LIMITED_MS if answer.status == 429 else 0
            self.asked_to_wait_ms = answer.retry_after_ms(now_ms) or unsaid_ms
            kind = _ERRORS.get(answer.status, FeedError)
            raise kind(f"the server answered {answer.status}{_ADVICE.get(answer.status, '')}")
        if not answer.body:
            raise FeedError("the answer is empty")

    def _next(self, url: str, pages: list[Any], now_ms: int) -> str | None:
        path = self._layout.next
        if not path or not isinstance(link := follow(pages[-1], path), str) or not link:
            return None
        # A sender that lists the newest first goes on through years that are of no use.
        first, last = decode(pages[:1], self._origin), decode(pages[-1:], self._origin)
        if first and last and last.knots_ms[0] < min(first.knots_ms[0], now_ms - KEPT_MS):
            return None
        return _same_host(url, link)


def _same_host(url: str, link: str) -> str:
    """The request's secrets go with every page, so no page may be anywhere else."""
    try:
        target = urljoin(url, link)
        if urlsplit(target)[:2] == urlsplit(url)[:2]:
            return target
    except ValueError:
        pass
    raise FeedError("it points on to another host, which is not followed. Give the final address as the url")
