"""Policies that take long to compute, kept on disk under a hash of what they were computed from."""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

from controller.dp import Solution
from controller.errors import InputError

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """systemd's CacheDirectory, or else the user's."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gridhelm"
    return Path(os.environ.get("CACHE_DIRECTORY") or usual)


def cached(name: str, key: object, solve: Callable[[], Solution]) -> Solution:
    path = cache_folder() / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.npz"
    if os.path.exists(path):
        try:
            return Solution.load(path)
        except InputError:
            log.warning("%s is damaged or from another release", path)
    log.warning("Computing the %s policy. It is then kept in %s", name, path.parent)
    solution = solve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        solution.save(path)
    except OSError as error:
        log.warning(
            "Cannot keep the policy in %s (%s), so the next start computes it again", path.parent, error.strerror
        )
    return solution
