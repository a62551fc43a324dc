"""The interface between the daemon and one protocol: readings in, commands out, release, health.

To add a protocol:

1. Make a folder beside this file. Write its `keys` there as a `Protocol`, and register that in `controller.loading`.
2. Write its `Link` in the same folder, and add it to `LINK_KINDS` under the same name.

A site has one link of each kind that it names, and that link serves all of the kind's devices. Its life is:

    Link(site, context)   no I/O
    run()                 a task, which does all of the I/O
    read(), write()       in each step of the daemon, and never waiting
    release()             on a stop, on a reload that changes it, and for `gridhelm release`; `run` is still going
    run() is cancelled

Everything but the constructor is called on the event loop. `tests/controller/protocols/toy.py` is a whole example.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.protocols.notes import Notes
from controller.realtime.address import Address
from controller.realtime.clocks import IDLE_MS, Beat, Clock
from controller.realtime.override_inbox import OverrideInbox
from controller.site.site import Site
from controller.status.status import Status as DaemonStatus


class Purpose(Enum):
    # The daemon, or anything else that commands.
    CONTROL = auto()
    # `run --shadow` and `check`. Neither calls `write` or `release`, and `run` must change nothing in the equipment.
    SHADOW = auto()
    CHECK = auto()
    # `gridhelm release`: `run` is started, and `release` is called at once.
    RELEASE = auto()


@dataclass(frozen=True)
class LinkContext:
    """What the daemon lends to a link."""

    purpose: Purpose
    # Date readings by `steady_ms()`, and call `hurry()` after a new one. `Readings` does both.
    clock: Clock
    notes: Notes = field(default_factory=Notes)
    # Given a device, a reading and a short fixed word for the reason. It feeds a metric.
    count_rejection: Callable[[str, str, str], None] = lambda device, reading, reason: None
    # For a link that also carries people's overrides, and feeds: those are given their source and a payload.
    overrides: OverrideInbox | None = None
    offer_feed: Callable[[str, bytes], None] = lambda source, payload: None
    # From `--broker` and `--discovery`.
    broker: Address | None = None
    discovery: str | None = None

    @property
    def may_write(self) -> bool:
        return self.purpose in (Purpose.CONTROL, Purpose.RELEASE)


@dataclass(frozen=True)
class Released:
    """What came of handing devices back."""

    devices: Sequence[str] = ()
    # Those that cannot be told, so that any command there has to lapse.
    without_release: Sequence[str] = ()
    # Why others were not released, each with its remedy.
    problems: Sequence[str] = ()


class Link(ABC):
    """`site.bindings(kind)` has its devices, and `site.protocol_settings.get(kind)` the keys at the top of the file."""

    # How long `release` may take. The unit allows a stop 45 s in all.
    release_within_s = 10.0

    def __init__(self, site: Site, context: LinkContext) -> None:
        """Raises InputError, as from `site.device_error`, if the site cannot work.

        Open nothing here. A reload calls it in a thread, and may drop the link unused.
        """
        self.site, self.context = site, context

    @abstractmethod
    async def run(self) -> None:
        """Connect, read, and carry out what `write` asked for, until cancelled. Reconnect for ever, with backoff.

        With `Purpose.CONTROL`, first put back whatever `context.notes` says that a crash left behind. If it raises,
        that is logged and shown as a fault, and it is called again.
        """

    @abstractmethod
    def read(self, beat: Beat) -> Mapping[Key, Status]:
        """The status of each reading that is bound to it, in gridhelm's units and signs. See `Readings`."""

    @abstractmethod
    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        """Take the command for each device that it commands, and leave the sending to `run`.

        It is called in every step, mostly with nothing new, and perhaps before `run` has connected. So the link sends
        only changes and refreshes. A `power_kw` of None releases that device. `inputs` has all links' readings.

        Returns the devices that will not do as commanded: with the power to expect, or None if the command cannot
        leave, so that the equipment is not blamed for that.
        """

    @abstractmethod
    async def release(self, reason: str) -> Released:
        """Hand back every device that it commands, and wait until that is done. No `write` follows.

        `run` may only just have begun. Report a failure as a problem, and keep the notes for the next start.
        """

    @abstractmethod
    def health(self) -> Health:
        """Quick, and safe to call from another thread: keep a `Health` and replace it whole."""

    @property
    def longest_wait_ms(self) -> float:
        """The daemon steps at least this often, for a link whose refreshes hang on `write`."""
        return IDLE_MS

    def change_site(self, site: Site, unchanged: bool) -> bool:
        """Go on with a reloaded site, or return False to be released and replaced by a new link.

        `unchanged` says that its bindings and settings, and its devices' ranges, are as they were. Anything else that
        it needs of the site it should look up in `self.site` each time.
        """
        if unchanged:
            self.site = site
        return unchanged

    def propose(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> None:
        """Called in place of `write` in a shadow run, and with no commands in a check."""
        return

    def report(self, status: DaemonStatus) -> None:
        """Called after each step, for a link that tells others how the daemon is."""
        return

    async def poll(self) -> None:
        """Only in lock step with a plant, whose time runs faster than any timer: take fresh readings now."""
        return

    async def drain(self) -> None:
        """Only in lock step with a plant: wait until what `write` asked for has been sent, or has failed."""
        return
