"""The page that shows a plan."""

from pathlib import Path

from controller.model.plan import Plan
from plant_sim.backtest.recording import Recording
from plant_sim.cli.tables import figure, in_currency
from plant_sim.reports import wording
from plant_sim.reports.pages import write_page
from plant_sim.reports.timeline import timeline


def write_plan_page(path: Path, plan: Plan, recording: Recording) -> None:
    site = recording.site
    payments = {name: plan.payment(name) for name in site.devices}
    energies = {name: (recording.taken_kwh[name].sum(), recording.given_kwh[name].sum()) for name in site.devices}
    most_paid, most_kwh = max(map(abs, payments.values())), max(map(max, energies.values()))
    rows = (
        [name, *(figure(kwh, most_kwh) for kwh in energies[name]), wording.amount(payment, most_paid)]
        for name, payment in payments.items()
    )
    write_page(
        path,
        "plan.html",
        f"{site.name}: the best schedule",
        span=wording.span(site),
        cost=wording.money(site, plan.cost),
        emissions_kg=figure(plan.emissions_kg, digits=3) if plan.emissions_kg > 1e-6 else "",
        shortfalls=map(wording.missed, plan.shortfalls),
        timeline=timeline({"plan": recording}, "plan"),
        pays=in_currency("Pays", site),
        totals=rows,
    )
