"""`gridhelm forget`."""

from contextlib import closing
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Annotated

import typer

from controller.cli.options import AsJson, Overrides, SiteFile, StateFolder, print_json, state_folder
from controller.cycle.checkpoint import Checkpoint
from controller.cycle.forgetting import checkpoint_without, days_of, totals_without
from controller.cycle.savings import Totals
from controller.daemon.state.checkpoint_json import decode_checkpoint, decode_totals, encode, fact_keys, past_prefixes
from controller.daemon.state.database import FILE_NAME, Database, is_in_use
from controller.devices.network import Network
from controller.errors import InputError
from controller.examples import find_site
from controller.loading import load_site
from controller.site.site import Site
from controller.timeseries.calendar import parse_instant


@dataclass
class _Outcome:
    """Each pair is before and after."""

    periods: int = 0
    peaks_kw: dict[str, tuple[float, float]] = field(default_factory=dict)
    saving: tuple[float, float] | None = None
    # The first day that could be taken out of the savings, if the span begins before it and they count from earlier.
    savings_kept_before: str | None = None


def forget(
    site_file: SiteFile,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="Like 2030-06-01T14:30, in the site's zone.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The span ends just before this.")],
    all_savings: Annotated[bool, typer.Option("--all-savings", help="Also count the savings from zero.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")] = False,
    state: StateFolder = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Take a span of wrong readings out of the history, the peaks and the savings. Stop the daemon first."""
    site = load_site(find_site(site_file), overrides or ())
    from_ms, to_ms = _instant(site, "--from", start), _instant(site, "--to", end)
    if to_ms <= from_ms:
        raise InputError("--to: it is not after --from. The span excludes --to, so make it later.")
    folder = state_folder(state, site)
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"--state {folder}: there is no {FILE_NAME} there. Name the directory that `run` uses.")
    if is_in_use(folder):
        raise InputError(f"--state {folder}: a daemon is using it. Stop that first, and start it again afterwards.")
    with closing(Database(folder, site.name)) as database:
        outcome, facts = _rewritten_facts(site, database, from_ms, to_ms, all_savings)
        outcome.periods = database.forget(from_ms, to_ms, facts, dry_run)
        if database.trouble:
            raise InputError(f"--state {folder}: {database.trouble}. Mend that, and run this again.")
    if as_json:
        print_json(asdict(outcome))
    else:
        _show(site, outcome, dry_run)


def _instant(site: Site, flag: str, text: str) -> int:
    try:
        return parse_instant(text, site.zone)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None


def _rewritten_facts(
    site: Site, database: Database, from_ms: int, to_ms: int, all_savings: bool
) -> tuple[_Outcome, dict[str, str]]:
    """A shadow run's too. The outcome is the real run's, if there has been one."""
    outcome, facts = _Outcome(), {}
    for checkpoint_key, totals_key in (fact_keys(shadow=True), fact_keys(shadow=False)):
        if checkpoint := database.fact(checkpoint_key, decode_checkpoint):
            cleaned = checkpoint_without(site, checkpoint, from_ms, to_ms)
            facts[checkpoint_key] = encode(cleaned)
            before_kw, after_kw = _peaks_kw(site, checkpoint.for_site(site)), _peaks_kw(site, cleaned)
            outcome.peaks_kw = {name: (kw, after_kw.get(name, 0.0)) for name, kw in before_kw.items()}
        if totals := database.fact(totals_key, decode_totals):
            rest = Totals() if all_savings else totals_without(site, totals, from_ms, to_ms)
            facts[totals_key] = encode(rest)
            outcome.saving = totals.saving, rest.saving
            outcome.savings_kept_before = _kept_before(rest, days_of(site, from_ms, to_ms), totals)
    if all_savings:
        for shadow in (True, False):
            facts |= dict.fromkeys(database.facts_under(past_prefixes(shadow)[1]), "")
    return outcome, facts


def _peaks_kw(site: Site, checkpoint: Checkpoint) -> dict[str, float]:
    """By the grid's name, which for each demand charge but its first is followed by the charge's number."""
    network, peaks_kw = Network(site), {}
    network.restore(checkpoint.parts.get("devices", {}))
    for name, grid in network.grids.items():
        for meter in grid.peak_meters:
            if peak_kw := grid.state[meter.keys.peak]:
                peaks_kw[f"{name} (charge {meter.place + 1})" if meter.place else name] = peak_kw
    return peaks_kw


def _kept_before(rest: Totals, days: range, totals: Totals) -> str | None:
    if not rest.counted_ms:
        return None
    if not totals.day_starts:
        return "now"
    first = totals.day_starts[0]
    return date.fromordinal(first.day).isoformat() if first.counted_ms and days[0] < first.day else None


def _show(site: Site, outcome: _Outcome, dry_run: bool) -> None:
    verb = "would go" if dry_run else "went"
    print(f"{'Would forget' if dry_run else 'Forgot'} the history of {outcome.periods:,} periods.")
    for name, (before_kw, after_kw) in outcome.peaks_kw.items():
        print(f"The peak at {name} {verb} from {before_kw:,.2f} to {after_kw:,.2f} kW.")
    if outcome.saving:
        after = f"{outcome.saving[1]:,.2f} {site.currency}".strip()
        print(f"The saving {verb} from {outcome.saving[0]:,.2f} to {after}.")
    if outcome.savings_kept_before:
        print(f"Savings from before {outcome.savings_kept_before} are not kept by day. Use --all-savings to drop them.")
