"""`gridhelm sweep`."""

import contextlib
import signal
from collections import Counter
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from controller.cli.options import AsJson, Overrides, print_json
from controller.errors import InputError
from controller.examples import find_site
from controller.extras import require_analysis
from controller.policies import policy_named
from controller.policies.cache import cache_folder
from controller.text import printable
from plant_sim.backtest.results import Result
from plant_sim.cli.options import INTERRUPTED, CsvFile, Seeds, policy_names
from plant_sim.reports.outputs import check_outputs, input_files
from plant_sim.sweep.choices import Axis, Purchase, named_variants, varied
from plant_sim.sweep.journal import Journal
from plant_sim.sweep.ranking import SortKey, needed, rank
from plant_sim.sweep.runs import Outcome, Run
from plant_sim.sweep.variants import Sweep, Variant
from plant_sim.sweep.views import describe, ranking_json, ranking_view, write_ranking

_stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def sweep(
    site_files: Annotated[list[Path], typer.Argument(metavar="SITE", help="Site files.", show_default=False)],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Try each value. Several flags give every combination.")
    ] = None,
    variants_file: Annotated[
        Path | None, typer.Option("--variants", metavar="FILE.yaml", help="Try named sets of keys, each with a price.")
    ] = None,
    policies: Annotated[
        str | None, typer.Option("--policy", metavar="A,B", help="Try each policy.", show_default="the site's own")
    ] = None,
    seeds: Seeds = 1,
    buy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE[=PRICE]", help="Compare with not having this device. A price is like 1000+400/kWh."
        ),
    ] = None,
    years: Annotated[float, typer.Option(help="How long a purchase lasts.")] = 10.0,
    order: Annotated[
        SortKey | None, typer.Option("--rank", help="What to rank by.", show_default="gain with prices, else saving")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes on this machine.", show_default="one for each core")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="tcp://HOST:PORT", help="Use this Dask cluster.")] = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where finished backtests are kept.", show_default="in ~/.cache/gridhelm"),
    ] = None,
    csv: CsvFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Backtest many variants of a site, and rank them by saving and payback."""
    if not 0 < years <= 100:
        raise InputError(f"--years {years:g}: expected a life above 0 and up to 100 years, like 15.")
    if workers and scheduler:
        raise InputError("--workers starts processes here, and --scheduler uses a cluster's. Give only one of them.")
    if workers != 1:
        require_analysis("a sweep without --workers 1")
    axes = _axes(variants_file, vary or [])
    purchases = {purchase.device: purchase for purchase in map(Purchase.parse, buy or [])}
    asked = Sweep(tuple(overrides or ()), axes, _policies(policies), seeds, tuple(purchases.values()))
    variants = asked.variants(_labelled(site_files))
    runs = list(dict.fromkeys(run for variant in variants for run in needed(variant)))
    if not runs:
        raise InputError(variants[0].error)
    priced = any(variant.price for variant in variants)
    if order in (SortKey.GAIN, SortKey.PAYBACK) and not priced:
        raise InputError(f"--rank {order}: nothing has a price. Give one, like --buy battery=1000+400/kWh.")
    journal = Journal(resume or _usual_journal())
    inputs = {path for run in runs for path in input_files(run.site)}
    check_outputs({"--csv": csv}, [*inputs, journal.path, *filter(None, [variants_file])])
    for variant in variants:
        if variant.error:
            _stderr.print(f"Leaving out {_failure(variant, variant.error)}")

    outcomes = _gather(runs, journal, workers, scheduler)
    ranked, failed = rank(variants, outcomes, order or (SortKey.GAIN if priced else SortKey.SAVING), years)
    names, ranking = [axis.name for axis in axes], ranking_json(ranked, failed, years)
    if as_json:
        print_json(ranking)
    else:
        _print_ranking(list(ranking_view(ranked, names, years)), failed)
    if csv:
        write_ranking(csv, ranking, names)
    if failed:
        raise typer.Exit(1)


def _axes(variants_file: Path | None, vary: Sequence[str]) -> tuple[Axis, ...]:
    axes = [varied(text) for text in vary]
    for key, count in Counter(key for axis in axes for key in axis.name.split(",")).items():
        if count > 1:
            raise InputError(f"--vary: {key} is given twice. List all its values once, like {key}=A,B.")
    return (named_variants(variants_file), *axes) if variants_file else tuple(axes)


def _policies(text: str | None) -> tuple[str | None, ...]:
    if text is None:
        return (None,)
    for name in (names := policy_names(text)):
        try:
            policy_named(name)
        except ValueError as error:
            raise InputError(f"--policy: {error}") from None
    return tuple(names)


def _labelled(paths: Sequence[Path]) -> dict[str, Path]:
    """Each site by its file's name, or by its whole path where names repeat."""
    distinct = len({path.stem for path in paths}) == len(set(paths))
    return {path.stem if distinct else str(path): find_site(path) for path in paths}


def _usual_journal() -> Path:
    # If this fails, opening the journal says so.
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return cache_folder() / "sweeps.jsonl"


def _failure(variant: Variant, reason: str) -> str:
    return printable(f"{', '.join(filter(None, [variant.site, describe(variant)]))}: {reason}")


def _print_ranking(views: Sequence[object], failed: Sequence[tuple[Variant, str]]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for view in views:
        console.print(view)
    for variant, reason in failed:
        console.print(f"Failed: {_failure(variant, reason)}", soft_wrap=True)


def _gather(runs: Sequence[Run], journal: Journal, workers: int | None, scheduler: str | None) -> dict[Run, Outcome]:
    """Every run's outcome: from the journal where it is there, and else performed and added to it."""
    outcomes: dict[Run, Outcome] = {run: journal.results[run.key] for run in runs if run.key in journal.results}
    # The rule is the quickest, so it goes last, where it fills the time that workers would spend waiting.
    waiting = sorted((run for run in runs if run not in outcomes), key=lambda run: run.policy == "rule")
    _stderr.print(f"{len(runs):,} backtests, of which {len(outcomes):,} are already in {printable(str(journal.path))}")
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # Being told to stop is an interruption like Ctrl-C.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            Progress(*columns, console=_stderr, transient=True, disable=not _stderr.is_terminal) as progress,
            contextlib.closing(_perform(waiting, workers, scheduler)) as performed,
        ):
            for run, outcome in progress.track(performed, len(waiting), description="Backtesting"):
                outcomes[run] = outcome
                if isinstance(outcome, Result):
                    journal.add(run.key, outcome)
    except (KeyboardInterrupt, ConnectionError) as error:
        kept = sum(run.key in journal.results for run in runs)
        cause = f"error: {error}" if isinstance(error, ConnectionError) else "Interrupted"
        _stderr.print(f"{cause}. {kept:,} of {len(runs):,} backtests are kept: run the same command to go on.")
        raise typer.Exit(1 if isinstance(error, ConnectionError) else INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, handler)
    return outcomes


def _perform(
    runs: Sequence[Run], workers: int | None, scheduler: str | None
) -> Generator[tuple[Run, Outcome], None, None]:
    if workers == 1 or not runs:
        yield from ((run, run.perform()) for run in runs)
        return
    from plant_sim.sweep import cluster

    opening = (
        cluster.remote_client(scheduler)
        if scheduler
        else cluster.local_client(min(workers or cluster.default_workers(), len(runs)))
    )
    with opening as client:
        yield from cluster.perform_on(client, runs, _stderr.print)
