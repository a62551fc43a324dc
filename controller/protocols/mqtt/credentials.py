"""The login and certificates for the broker, from the environment, files or systemd's credentials."""

import os
import ssl
from pathlib import Path

from controller.errors import InputError

# Longer than any password or token, so that a wrong path does not read a disk image.
_LONGEST_SECRET = 65_535


def _variable(name: str) -> str:
    return f"GRIDHELM_MQTT_{name.upper()}"


def _file(name: str) -> Path | None:
    """The file that `GRIDHELM_MQTT_<NAME>_FILE` names, or else systemd's credential `mqtt-<name>`."""
    if named := os.environ.get(f"{_variable(name)}_FILE"):
        return Path(named)
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        path = Path(folder) / f"mqtt-{name}"
        # The unit supplies a blank one for each file that the site does not have.
        return path if path.exists() and _read(name, path).strip() else None
    return None


def _read(name: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LONGEST_SECRET)
    except OSError as error:
        raise InputError(
            f"{_variable(name)}_FILE: cannot read {path} ({error.strerror}). Check the path and its permissions."
        ) from None


def _secret(name: str) -> str | None:
    if value := os.environ.get(_variable(name)):
        return value
    if (path := _file(name)) is None:
        return None
    try:
        return _read(name, path).decode().rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{_variable(name)}_FILE: {path} is not text. Save it as UTF-8.") from None


def login() -> tuple[str | None, str | None]:
    """The user name and password. They are read for each connection, so a file may change."""
    username, password = _secret("username"), _secret("password")
    if password and not username:
        raise InputError(f"there is a password for the broker but no user name. Set {_variable('username')}.")
    return username, password


def tls_context(wanted: bool) -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name. Nothing turns that off."""
    ca, cert, key = (_file(name) for name in ("ca", "cert", "key"))
    if not wanted:
        if ca or cert or key:
            raise InputError("--broker: certificates are set, but mqtt:// would not use them. Use mqtts://HOST:PORT.")
        return None
    if key and not cert:
        raise InputError(f"there is a client key but no certificate. Set {_variable('cert')}_FILE.")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise InputError(f"{_variable('ca')}_FILE: cannot load {ca}. Give a readable PEM certificate.") from None
    try:
        if cert:
            # An empty password, since OpenSSL would otherwise ask for one on the terminal.
            context.load_cert_chain(cert, key, password="")
    except OSError:
        raise InputError(
            f"{_variable('cert')}_FILE: cannot load {cert} with the key in {key or cert}. "
            "Give a readable PEM certificate and its own key, without a passphrase."
        ) from None
    return context
