"""Which of the fuse's phases each device is on, as far as the site file says."""

from controller.devices.ev.charger import charger_of
from controller.devices.ev.spec import EvSpec
from controller.devices.grid.spec import grids_of
from controller.site.fuse import Fuse
from controller.site.site import Site
from controller.text import suggest

Shares = tuple[float, ...]


class Phases:
    """A device behind a hybrid inverter is on the inverter's phases. The losses of links are spread evenly."""

    def __init__(self, site: Site, grid: str, fuse: Fuse) -> None:
        self.grid, self.fuse = grid, fuse
        self.even: Shares = (1 / fuse.phases,) * fuse.phases
        self.devices = [name for name, spec in site.devices.items() if name != grid and not spec.is_branch]
        cars = [name for name in self.devices if isinstance(site.devices[name], EvSpec) and fuse.phases > 1]
        self._chargers = {name: charger_of(site, name) for name in cars}
        inverters = {member: hybrid.inverter for hybrid in site.hybrids for member in hybrid.members}
        self._shares = {name: fuse.wiring.get(inverters.get(name, name), self.even) for name in self.devices}

    def shares(self, device: str, power_kw: float) -> Shares:
        """How much of that power each phase must allow for. A car whose phase is not known may be on any."""
        charger = self._chargers.get(device)
        return charger.phase_shares(power_kw) if charger else self._shares[device]

    def is_placed(self, device: str, power_kw: float) -> bool:
        """Whether it is known which phases have that power. If not, it cannot be counted on to relieve any."""
        return sum(self.shares(device, power_kw)) < 1 + 1e-9

    def sure_shares(self, device: str, power_kw: float, phases_on: int) -> Shares:
        """The least that each phase has of a measured power. A car may be slow to switch, or take less than it may."""
        shares, charger = self.shares(device, power_kw), self._chargers.get(device)
        if charger is None or not phases_on:
            return shares
        return tuple(map(min, shares, charger.on_phases(phases_on).phase_shares(power_kw)))

    @property
    def uneven(self) -> dict[str, Shares]:
        """The devices that are not spread evenly when they take the most that they can."""
        at_most = {name: self.shares(name, float("inf")) for name in self.devices}
        return {name: shares for name, shares in at_most.items() if shares != self.even}


def phases_of(site: Site) -> Phases | None:
    """None for a site without a fuse."""
    fused = ((name, spec.fuse) for name, spec in grids_of(site).items())
    return next((Phases(site, name, fuse) for name, fuse in fused if fuse), None)


def check_phases(site: Site) -> None:
    """Refuse wiring that cannot be."""
    grids = grids_of(site)
    grid, fuse = next(((name, spec.fuse) for name, spec in grids.items() if spec.fuse), ("", None))
    if site.simulation.wiring and not (fuse and fuse.phases > 1):
        raise site.document.error(("plant", "wiring"), "it only matters to a three-phase `fuse`. Give the grid one")
    if fuse is None:
        return
    if len(grids) > 1:
        raise site.device_error(grid, "fuse", "it needs the site's only grid. Give each grid a max_import instead")
    behind = {member for hybrid in site.hybrids for member in hybrid.members}
    wired = [name for name, spec in site.devices.items() if grids[grid].net in spec.nets and name != grid]
    inverters = {hybrid.inverter for hybrid in site.hybrids}
    wired = [name for name in wired if name in inverters or not site.devices[name].is_branch]
    for name in fuse.wiring:
        key = f"fuse.wiring.{name}"
        if name in behind:
            raise site.device_error(grid, key, "it is behind a hybrid inverter. Name the inverter")
        if isinstance(site.devices.get(name), EvSpec):
            raise site.device_error(grid, key, "a car says this itself. Give it `phases` and `phase`")
        if name not in wired:
            raise site.device_error(grid, key, f"that is no device on the grid's net. {suggest(name, wired)}")
    for name in site.simulation.wiring.keys() - set(wired):
        problem = f"that is no device on the grid's net. {suggest(name, wired)}"
        raise site.document.error(("plant", "wiring", name), problem)
    for name, spec in site.devices.items():
        if isinstance(spec, EvSpec):
            _check_car(site, name, spec, fuse)


def _check_car(site: Site, name: str, spec: EvSpec, fuse: Fuse) -> None:
    for key, needed in (("phases", spec.phases), ("phase", spec.phase), ("switch_phases", 3 * spec.switch_phases)):
        if needed and needed > fuse.phases:
            raise site.device_error(name, key, "the grid's fuse has only one phase. Remove this key, or correct that")
    band = charger_of(site, name).bands[0]
    if band.least_kw > min(band.phases, fuse.phases) * fuse.phase_kw:
        problem = f"its least power, {band.least_kw:.3g} kW, needs more than the fuse's {fuse.current_a:g} A"
        raise site.device_error(name, "", f"{problem}. Check its `phases`, and the fuse's `current`")
