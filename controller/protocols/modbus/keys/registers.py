"""Where a device is on Modbus, and its registers."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.fields import Duration, Settings, WrongKeyError, listed
from controller.protocols.modbus.keys.sunspec import POINTS, Type
from controller.text import suggest


def _whole(written: object) -> object:
    """Makers give addresses in decimal or in hexadecimal."""
    text = str(written).strip().lower()
    if not text.startswith("0x"):
        return written
    try:
        return int(text, 16)
    except ValueError:
        raise ValueError(f"{text[:20]!r} is not a number. Write it like 13009 or 0x32D1") from None


Address = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_whole)]
Marker = Annotated[int, Field(ge=0, le=0xFFFF_FFFF), BeforeValidator(_whole)]
WordOrder = Literal["high_first", "low_first"]
Table = Literal["holding", "input"]


class Register(Settings):
    address: Address | None = None
    sunspec: str | None = None
    table: Table = "holding"
    type: Type = "u16"
    word_order: WordOrder | None = None
    scale: float = 1.0
    # The address of a register that holds a power of ten.
    scale_factor: Address | None = None
    no_value: Annotated[tuple[Marker, ...], BeforeValidator(listed)] | None = None
    optional: bool = False
    # Whether it is read first, and written only if it differs. That spares a flash memory.
    if_changed: bool = False
    # Whether it is watched under a command. Another value there shows that the equipment has restarted.
    read_back: bool = False

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.scale == 0:
            raise WrongKeyError("scale", "it is zero. Give what one count is worth, like 0.1")
        if self.sunspec is None:
            if self.address is None:
                raise WrongKeyError(
                    "address", "this key is missing. Add it, counting from 0, or name a `sunspec` point"
                )
            if self.address + self.count > 0x10000:
                raise WrongKeyError("address", "its second word is past the last address. Lower it")
            return self
        if self.sunspec not in POINTS:
            raise WrongKeyError("sunspec", f"gridhelm knows no such point. {suggest(self.sunspec, POINTS)}")
        for key in sorted(self.model_fields_set & {"address", "table", "type", "word_order", "scale_factor"}):
            raise WrongKeyError(key, "SunSpec settles this. Remove the key")
        return self

    @property
    def count(self) -> int:
        return 1 if self.type.endswith("16") else 2


@dataclass(frozen=True)
class Endpoint:
    """What devices share: one TCP connection or one serial port."""

    host: str | None
    port: int
    serial: str | None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in str(self.host) else self.host
        return self.serial or f"{host}:{self.port}"


class LineKeys(Settings):
    host: str | None = None
    port: int = Field(default=502, ge=1, le=65535)
    serial: str | None = None
    framing: Literal["tcp", "rtu"] | None = None
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: int = Field(default=1, ge=1, le=2)
    # A device on a home network answers in a fraction of a second, and a busy gateway within two.
    answer_within_ms: Duration = 3000
    pause_ms: Duration = 0
    pause_after_connecting_ms: Duration = 0

    @model_validator(mode="after")
    def _has_one_endpoint(self) -> Self:
        if self.host is None and self.serial is None:
            raise WrongKeyError("host", "this key is missing. Add the equipment's address, or a `serial` port")
        if self.host is not None and self.serial is not None:
            raise WrongKeyError("serial", "there is a `host` too. Keep one of them")
        if self.host is not None and not _is_host(self.host):
            raise WrongKeyError("host", "it is no name or address. Write it like 192.168.1.20, and give `port` apart")
        if self.serial is not None and not (self.serial.startswith("/") and self.serial.isprintable()):
            raise WrongKeyError("serial", "it is not a port's path. Write it like /dev/ttyUSB0")
        if self.serial is not None and self.framing == "tcp":
            raise WrongKeyError("framing", "a serial port carries RTU. Remove this key")
        return self

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host and self.host.lower(), self.port if self.host else 0, self.serial)

    @property
    def is_rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"


def _is_host(text: str) -> bool:
    if ":" in text:
        return text.count(":") > 1 and all(letter.isalnum() or letter in ":.%" for letter in text)
    labels = text.removesuffix(".").split(".")
    return text.isascii() and all(
        len(label) < 64 and label.replace("-", "a").replace("_", "a").isalnum() for label in labels
    )
