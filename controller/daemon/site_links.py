"""All the links of one site, as one: each reading comes from its own link, and each command goes to its own."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from pathlib import Path

from controller.cycle.snapshot import Command, Fault, FaultKind
from controller.equipment.derived_loads import with_derived_loads
from controller.equipment.inputs import Inputs, Key
from controller.equipment.link_health import Health
from controller.equipment.plausibility import Plausibility
from controller.protocols.kinds import broker_users, check_commandable, check_needs_no_broker, make_link
from controller.protocols.link import Link, LinkContext, Purpose, Released
from controller.protocols.notes import Notes
from controller.realtime.clocks import Beat
from controller.realtime.former_names import FormerNames
from controller.site.connections.binding import NATIVE
from controller.site.site import Site
from controller.status.status import Status

log = logging.getLogger(__name__)

# A link that fails by a mistake of its own will mostly do so again, so it must not fill the log.
_RESTART_S = 10.0


class SiteLinks:
    def __init__(
        self,
        site: Site,
        context: LinkContext,
        folder: Path | None = None,
        keep_notes: bool = True,
        former: FormerNames | None = None,
    ) -> None:
        """The links' notes are in `folder`, and change there only if `keep_notes`. Raises InputError."""
        self._context, self._folder = context, folder
        self._keep_notes = keep_notes and context.purpose is not Purpose.CHECK
        self._former = dict(former or {})
        self._notes: dict[str, Notes] = {}
        self._tasks: dict[Link, asyncio.Task[None]] = {}
        self._failed: set[Link] = set()
        # The release of the links that the last reload replaced.
        self._retiring: asyncio.Task[None] | None = None
        self._adopt(site, self.prepare(site))

    def prepare(self, site: Site) -> dict[str, Link]:
        """New links for a site, not yet running. Any thread may call it. Raises InputError."""
        context = self._context
        if context.purpose is Purpose.CONTROL:
            check_commandable(site)
        if context.broker is None and context.purpose in (Purpose.CONTROL, Purpose.SHADOW):
            check_needs_no_broker(site)
        kinds = [NATIVE, *site.protocols] if context.broker else site.protocols
        return {kind: make_link(kind, site, replace(context, notes=self._notes_of(kind))) for kind in kinds}

    def _notes_of(self, kind: str) -> Notes:
        if kind not in self._notes:
            # A shadow must not take what a real run has yet to put back for its own.
            name = f"shadow-link-{kind}" if self._context.purpose is Purpose.SHADOW else f"link-{kind}"
            path = self._folder / f"{name}.json" if self._folder else None
            self._notes[kind] = Notes(path, writable=self._keep_notes, former=self._former)
        return self._notes[kind]

    def _adopt(self, site: Site, links: dict[str, Link]) -> None:
        self._site, self._links = site, links
        self._plausibility = Plausibility(site, self._refuse)
        # A renewable that cannot be curtailed is only ever released.
        commanders = {name: site.commander(name) for name, spec in site.devices.items() if spec.is_controllable}
        # Where a site's equipment is all on other links, the broker only carries reports and overrides.
        self._broker_is_vital = not site.protocols or NATIVE in commanders.values() or bool(broker_users(site))
        self._context.clock.longest_wait_ms = min((link.longest_wait_ms for link in links.values()), default=None)
        if self._context.purpose is Purpose.CONTROL:
            for name in (name for name, kind in commanders.items() if kind not in links):
                log.warning(
                    "No link carries the commands for %s. Give it a preset that commands it, or use a broker", name
                )

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep every link going. With `Purpose.CONTROL`, every device is released at the end."""
        self._start_new_links()
        try:
            yield
        finally:
            await self._retire(self._links, "the controller stopped", self._retiring)

    def change_site(self, site: Site, prepared: dict[str, Link], former: FormerNames) -> None:
        """`prepared` is from `prepare`. A link stays if it can, and control goes on while the others are released."""
        # In place, since the notes share it.
        self._former.clear()
        self._former.update(former)
        kept = {
            kind: link
            for kind, link in self._links.items()
            if kind in prepared and link.change_site(site, _facts(self._site, kind) == _facts(site, kind))
        }
        if replaced := {kind: link for kind, link in self._links.items() if kind not in kept}:
            self._retiring = asyncio.create_task(self._retire(replaced, "the site file has changed", self._retiring))
        self._adopt(site, prepared | kept)
        self._start_new_links()

    def _start_new_links(self) -> None:
        for kind, link in self._links.items():
            if link not in self._tasks:
                self._tasks[link] = asyncio.create_task(self._keep_running(kind, link, self._retiring))

    async def _keep_running(self, kind: str, link: Link, after: asyncio.Task[None] | None) -> None:
        if after:
            # The old link may hold the port, and its release must not undo the new one's commands.
            await asyncio.wait([after])
        while True:
            try:
                await link.run()
            except Exception:
                # This is a link's boundary: the others go on.
                log.exception("The %s link failed", kind)
                self._failed.add(link)
            await asyncio.sleep(_RESTART_S)
            self._failed.discard(link)

    async def _retire(self, links: Mapping[str, Link], reason: str, after: asyncio.Task[None] | None) -> None:
        try:
            if after:
                await asyncio.wait([after])
            if self._context.purpose is Purpose.CONTROL:
                for problem in (await _release_all(links, reason)).problems:
                    log.warning("Not everything was released: %s", problem)
        finally:
            tasks = [self._tasks.pop(link) for link in links.values()]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._failed.difference_update(links.values())

    async def release(self, reason: str) -> Released:
        """For `Purpose.RELEASE`, while they are running."""
        assert self._context.may_write
        return await _release_all(self._links, reason)

    async def read(self, beat: Beat) -> Inputs:
        if beat.step_ms:
            await asyncio.gather(*(link.poll() for link in self._links.values()))
        statuses = {
            key: status
            for kind, link in self._links.items()
            for key, status in link.read(beat).items()
            if self._site.reader(*key) == kind
        }
        plausible = self._plausibility.screen(statuses, beat.steady_ms, beat.step_ms)
        return with_derived_loads(self._site, plausible, beat.steady_ms, beat.time_ms)

    def _refuse(self, key: Key, problem: str) -> None:
        self._context.count_rejection(*key, "out_of_range")
        log.warning("Ignored a reading of %s: %s", "/".join(key), problem)

    async def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> dict[str, float | None]:
        """Returns what to expect of the devices that will not do as commanded, as `Link.write` does."""
        expected_kw: dict[str, float | None] = {}
        for kind, link in self._links.items():
            if self._context.purpose is Purpose.CONTROL:
                own = {name: command for name, command in commands.items() if self._site.commander(name) == kind}
                expected_kw |= link.write(own, inputs, beat)
            else:
                link.propose(commands, inputs, beat)
        if beat.step_ms:
            await asyncio.gather(*(link.drain() for link in self._links.values()))
        return expected_kw

    def report(self, status: Status) -> None:
        for link in self._links.values():
            link.report(status)

    def health(self) -> dict[str, Health]:
        """By kind. Safe to call from another thread."""
        return {kind: self._health_of(kind, link) for kind, link in self._links.items()}

    def _health_of(self, kind: str, link: Link) -> Health:
        if link in self._failed:
            health = Health(False, (Fault(FaultKind.LINK, f"the {kind} link failed: see the log"),))
        else:
            health = link.health()
        if trouble := link.context.notes.trouble:
            health = replace(health, faults=(*health.faults, Fault(FaultKind.STATE, trouble)))
        return replace(health, vital=self._broker_is_vital) if kind == NATIVE else health


def _facts(site: Site, kind: str) -> object:
    """All that a link is likely to have taken from the site."""
    bindings = site.bindings(kind)
    specs = [site.devices[name] for name in bindings]
    ranges = [(spec.type_name, spec.power_range_kw, *map(spec.reading_range, spec.all_readings)) for spec in specs]
    return bindings, ranges, site.protocol_settings.get(kind), site.control.max_reading_age_ms


async def _release_all(links: Mapping[str, Link], reason: str) -> Released:
    """All at once, so that a dead one does not delay the others."""
    each = await asyncio.gather(*(_release(kind, link, reason) for kind, link in links.items()))
    return Released(
        [name for one in each for name in one.devices],
        [name for one in each for name in one.without_release],
        [problem for one in each for problem in one.problems],
    )


async def _release(kind: str, link: Link, reason: str) -> Released:
    try:
        async with asyncio.timeout(link.release_within_s):
            return await link.release(reason)
    except TimeoutError:
        silence = f"the {kind} link had no answer within {link.release_within_s:g} s"
        return Released(problems=[fault.message for fault in link.health().faults] or [silence])
    except Exception:
        log.exception("The %s link failed to release its devices", kind)
        return Released(problems=[f"the {kind} link failed: see the log"])
