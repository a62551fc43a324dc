"""Where a server listens."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from controller.errors import InputError


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False

    @classmethod
    def of_http(cls, text: str) -> "Address":
        if (address := cls.parse(f"//{text}", None)) is None:
            raise InputError(f"--http {text}: expected HOST:PORT, like 127.0.0.1:9750.")
        return address

    @classmethod
    def parse(cls, url: str, default_port: int | None) -> "Address | None":
        try:
            parts = urlsplit(url)
            (parts.hostname or "").encode("idna")
            port = default_port if parts.port is None else parts.port
        except ValueError:
            return None
        return cls(parts.hostname, port) if parts.hostname and port is not None and parts.path in ("", "/") else None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
