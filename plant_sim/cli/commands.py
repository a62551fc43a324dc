"""The commands that need the plant: `demo`, `plan`, `backtest` and `plant`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.live import Live

from controller.cli.options import AsJson, BrokerUrl, Overrides, SiteFile, log_progress, print_json, run_until_signalled
from controller.cli.past_prices import load_with_past_prices
from controller.cli.past_weather import with_past_weather
from controller.cycle.cycle import Cycle
from controller.errors import InputError
from controller.examples import find_site
from controller.planning.plan_json import plan_json
from controller.policies import POLICIES, choice_for, policy_for
from controller.protocols.mqtt.options import DEFAULT_BROKER, broker_or_none
from controller.realtime.address import Address
from controller.site.site import Site
from controller.site.validation import check_replayable
from controller.text import printable
from plant_sim.backtest.loop import backtest as run_backtest
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.repeats import Spreads, spreads
from plant_sim.backtest.results import Result, results_json
from plant_sim.cli.live_view import LiveView
from plant_sim.cli.options import INTERRUPTED, CsvFile, ReportFile, Seeds, policy_names
from plant_sim.cli.progress import showing_progress
from plant_sim.cli.tables import bill_view, plan_view, results_view, spreads_view
from plant_sim.comparison import Comparison
from plant_sim.demo import run_demo
from plant_sim.dialects.link import PlantLink
from plant_sim.plant.plant import Plant
from plant_sim.plant.processes import realise
from plant_sim.reports.backtest_page import write_backtest_page
from plant_sim.reports.csv_files import write_recordings
from plant_sim.reports.outputs import check_outputs, input_files
from plant_sim.reports.plan_page import write_plan_page

Speed = Annotated[str, typer.Option(metavar="N|max", help="Simulated seconds for each real one.")]


def demo(
    site_file: Annotated[
        Path,
        typer.Argument(metavar="[SITE]", help="A site file, or demo, home, full_home, microgrid or regimes."),
    ] = Path("demo"),
    speed: Speed = "max",
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Watch the controller run a simulated site over MQTT, and see the bill with it and without."""
    site, pace = _replayable(site_file, overrides), _speed(speed)
    policy = Cycle(site, policy_for(site)).policy.name
    console, rule_costs = Console(stderr=True), {}
    with console.status("Running the site without gridhelm, to compare with"):
        results = {
            "rule": run_backtest(site, "rule", lambda plant: rule_costs.update({plant.time_ms: plant.books.cost}))
        }
    view = LiveView(site, rule_costs)

    def on_start(broker: Address, http: Address) -> None:
        console.print(f"Broker: mqtt://{broker}   Status page: http://{http}/\n", highlight=False)

    def on_step(plant: Plant, cycle: Cycle) -> None:
        if console.is_terminal:
            view.note(plant)
            live.update(view.render(plant, cycle))

    with Live(console=console, refresh_per_second=8) as live:
        result = run_until_signalled(run_demo(site, pace, on_start, on_step))
    if result is None:
        raise typer.Exit(INTERRUPTED)
    console.print()
    if as_json:
        print_json(results_json(site, results | {policy: result}))
    else:
        Console().print(bill_view(site, results["rule"], result))


def plan(
    site_file: SiteFile,
    report: ReportFile = None,
    csv: CsvFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Find the best schedule over the site's window, with every series known."""
    # This loads cvxpy, which the other commands can often do without.
    from controller.api import solve

    site = _replayable(site_file, overrides)
    check_outputs({"--report": report, "--csv": csv}, input_files(site))
    with Console(stderr=True).status("Solving"):
        best = solve(site)
    if as_json:
        print_json(plan_json(site, best))
    else:
        console = Console()
        console.print(plan_view(site, best, console.width))
    if report or csv:
        recording = Recording.of_plan(site, best)
        if csv:
            write_recordings(csv, {"": recording})
        if report:
            write_plan_page(report, best, recording)


def backtest(
    site_file: SiteFile,
    policies: Annotated[
        str | None,
        typer.Option(
            "--policy",
            metavar="A,B",
            help="From " + ", ".join(POLICIES) + ", or another package's.",
            show_default="rule, the site's own, prescient",
        ),
    ] = None,
    seeds: Seeds = 1,
    report: ReportFile = None,
    csv: CsvFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Replay the site's window under each policy, and say what gridhelm would save in a year."""
    loaded = with_past_weather(load_with_past_prices(find_site(site_file), overrides or ()))
    check_outputs({"--report": report, "--csv": csv}, input_files(loaded))
    names = None if policies is None else policy_names(policies)
    if report and names and "rule" not in names:
        # The page measures every saving from it.
        names.insert(0, "rule")
    own_period = any(each.startswith("control.period") for each in overrides or ())
    comparison = Comparison(loaded, names, seeds, own_period)
    with showing_progress() as progress:
        outcome = comparison.run(progress, recorded=bool(report or csv))
    site, results, first_runs = comparison.site, comparison.results, comparison.first_runs
    ending = {"saving": asdict(outcome.saving) if outcome.saving else None, "warnings": outcome.warnings}
    _print_results(site, results, as_json, spreads(comparison.runs) if seeds > 1 else {}, ending)
    if not as_json:
        choices = filter(None, (choice_for(site, name) for name in comparison.policies))
        notes = (f"Note: {text}" for text in outcome.warnings)
        for line in (*choices, *notes, *([outcome.saving.sentence] if outcome.saving else ())):
            print(printable(line))
    if csv:
        write_recordings(csv, first_runs)
    if report:
        write_backtest_page(report, results, comparison.accounts, first_runs)


def plant(
    site_file: SiteFile,
    broker: BrokerUrl = DEFAULT_BROKER,
    speed: Speed = "1",
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Replay the site's window as equipment, on an MQTT broker or on ports of its own, for a controller to run."""
    site = _replayable(site_file, overrides)
    link = PlantLink(Plant(site), broker_or_none(broker), _speed(speed))
    log_progress()
    try:
        run_until_signalled(link.run())
    finally:
        for server in link.servers:
            server.log_wear()
    if not link.plant.finished:
        raise typer.Exit(INTERRUPTED)
    _print_results(site, {"plant": Result.of_run(link.plant, link.uncommanded_periods, [])}, as_json)


def _replayable(site_file: Path, overrides: list[str] | None) -> Site:
    site = realise(load_with_past_prices(find_site(site_file), overrides or ()))
    check_replayable(site)
    return site


def _speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0.01:
        raise InputError(f"--speed {text}: expected max or a number from 0.01 up, like 60 for a minute each second.")
    return speed


def _print_results(
    site: Site,
    results: dict[str, Result],
    as_json: bool,
    spread: Spreads | None = None,
    more: dict[str, Any] | None = None,
) -> None:
    if as_json:
        printed = results_json(site, results)
        for name, figures in (spread or {}).items():
            printed["policies"][name] |= figures
        print_json(printed | (more or {}))
    else:
        Console().print(results_view(site, results), *([spreads_view(site, spread)] if spread else []))
