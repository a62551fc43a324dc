"""Which feeds draw on one quota."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from urllib.parse import parse_qsl, urlsplit

from controller.feeds.decoding import FeedError
from controller.feeds.download import with_secrets
from controller.feeds.origin import FeedOrigin, Request


def sharers(origins: Mapping[str, FeedOrigin]) -> dict[str, int]:
    """For each feed that has a URL, how many ask its host with its key, or like it with none."""
    accounts = {name: _account(origin.request) for name, origin in origins.items() if origin.request}
    counts = Counter(accounts.values())
    return {name: counts[account] for name, account in accounts.items()}


def _account(request: Request) -> tuple[str, frozenset[str]]:
    """One key may be written in a header for one feed, and in the query or under another name for the next."""
    address, keys = urlsplit(request.url), set()
    for name, value in (*request.headers, *parse_qsl(address.query)):
        if any(word in name.lower() for word in ("authorization", "key", "token")):
            # A secret that is missing is reported by the request.
            with contextlib.suppress(FeedError):
                keys.add(with_secrets(value, request.folder).rpartition(" ")[2])
    return address.netloc.lower(), frozenset(keys)
