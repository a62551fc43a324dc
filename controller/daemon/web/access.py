"""Who may use the JSON routes, and who may change anything."""

import hashlib
import hmac
import ipaddress
import os
import secrets
import time
from urllib.parse import urlsplit

from aiohttp import web

from controller.realtime.rate_limit import RateLimit
from controller.timeseries.calendar import MINUTE_MS

PASSWORD_VARIABLE = "GRIDHELM_WEB_PASSWORD"
HOSTS_VARIABLE = "GRIDHELM_WEB_HOSTS"
PROXIES_VARIABLE = "GRIDHELM_WEB_PROXIES"
# Nobody can register a name under these, so no stranger's page can have one point here.
_PRIVATE_ENDINGS = (".localhost", ".local", ".lan", ".home", ".home.arpa", ".internal")
# Room for a person's slips, and then some 1,400 guesses a day.
_GUESSES, _GUESS_EVERY_MS = 10, MINUTE_MS
# More than a home has. All further addresses share one allowance.
_ADDRESSES_KEPT = 64
# A phone that opens the page every day is asked again once a month.
_SESSION_S = 30 * 86_400


class RefusedError(Exception):
    """Its text says why, and is the answer's `problem`."""

    def __init__(self, status: int, problem: str) -> None:
        super().__init__(problem)
        self.status = status


class Access:
    """There is no cookie, so a browser never lends another site its login."""

    def __init__(self) -> None:
        self._password = os.environ.get(PASSWORD_VARIABLE, "").strip()
        self._hosts = set(map(_host_name, os.environ.get(HOSTS_VARIABLE, "").replace(",", " ").split())) - {""}
        self._proxies = set(os.environ.get(PROXIES_VARIABLE, "").replace(",", " ").split())
        self._key = secrets.token_bytes(32)
        self._guesses: dict[str, RateLimit] = {}

    @property
    def has_controls(self) -> bool:
        return bool(self._password)

    def check_host(self, request: web.BaseRequest) -> None:
        """A page that has rebound its own name to this address still sends that name."""
        # A proxy with a login of its own passes on whichever name it was reached by, and such a page has no login.
        if request.remote in self._proxies:
            return
        name = _host_name(request.headers.get("Host", "localhost"))
        if name and ("." not in name or name.endswith(_PRIVATE_ENDINGS) or name in self._hosts or _is_address(name)):
            return
        raise RefusedError(
            403, f"this is not known as {name[:100]!r}. If that name is yours, add it to {HOSTS_VARIABLE}"
        )

    def check_change(self, request: web.BaseRequest, by_session: bool = True) -> None:
        if not self._password:
            raise RefusedError(403, f"the controls are off. Set {PASSWORD_VARIABLE}, and restart")
        if not self._is_own_origin(request):
            raise RefusedError(
                403, f"it came from another site's page. If that is your proxy, add it to {HOSTS_VARIABLE}"
            )
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (token := token.strip()):
            raise RefusedError(401, "send the password as a bearer token")
        if not (by_session and self._is_session(token)):
            self._check_password(token, request.remote or "")

    def _is_own_origin(self, request: web.BaseRequest) -> bool:
        """Programs send neither header. Another site's page can neither forge them nor add a proxy's."""
        if relation := request.headers.get("Sec-Fetch-Site"):
            return relation == "same-origin"
        if (origin := request.headers.get("Origin")) is None:
            return True
        place = origin.partition("://")[2].lower()
        own = (request.headers.get(header, "").lower() for header in ("Host", "X-Forwarded-Host"))
        return bool(place) and (place in own or _host_name(place) in self._hosts)

    def _check_password(self, token: str, address: str) -> None:
        """While an address is held back even the right one is refused, or the answer would tell it apart."""
        if address not in self._guesses and len(self._guesses) >= _ADDRESSES_KEPT:
            address = ""
        now_ms = 1000 * time.monotonic()
        if address in self._guesses and not self._guesses[address].has_room(now_ms):
            raise RefusedError(429, "too many wrong passwords. Wait a minute")
        if not hmac.compare_digest(self._signature(token), self._signature(self._password)):
            self._guesses.setdefault(address, RateLimit(_GUESSES, _GUESS_EVERY_MS)).take(now_ms)
            raise RefusedError(401, "the password is wrong")

    def new_session(self) -> str:
        """A token for the page to keep in place of the password. A restart ends it."""
        ends_s = f"{time.monotonic() + _SESSION_S:.0f}"
        return f"{ends_s}.{self._signature(ends_s)}"

    def _is_session(self, token: str) -> bool:
        ends_s, _, signature = token.partition(".")
        is_ours = token.isascii() and hmac.compare_digest(signature, self._signature(ends_s))
        return is_ours and time.monotonic() < float(ends_s)

    def _signature(self, text: str) -> str:
        return hmac.new(self._key, text.encode(errors="surrogateescape"), hashlib.sha256).hexdigest()


def _host_name(place: str) -> str:
    try:
        return (urlsplit(f"//{place}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
