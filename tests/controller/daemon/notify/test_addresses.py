"""`notify` in the site file and in `gridhelm check`, with the real apprise."""

import asyncio
import json
import socket

import jsonschema
import pytest
import typer

from controller.cli.check import check
from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.notify import delivery
from controller.daemon.notify.messages import message_about
from controller.daemon.notify.selection import Notice
from controller.errors import InputError
from controller.loading import load_site
from controller.schema import site_schema
from plant_sim.dialects.embedded_broker import LOOPBACK
from tests.inboxes import SECRET
from tests.live import write_home
from tests.processes import gridhelm

ADDRESS = f"json://{LOOPBACK}:1/{SECRET}"


def home_with(folder, text):
    site_file = write_home(folder)
    site_file.write_text(f"{site_file.read_text()}{text}\n")
    return site_file


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f"notify: [{ADDRESS}, {SECRET}]", "notify: address 2 is not one line"),
        (f"notify: [{ADDRESS}, {ADDRESS}]", "address 2 is the same as address 1"),
        (f"notify: [[{ADDRESS}]]", "address 1"),
        (f"notify:\n- {ADDRESS}: x", "address 1"),
        (f"notify: {{{ADDRESS}: x}}", "expected a list"),
        (f"notify: {{{ADDRESS}: x, {ADDRESS}: y}}", "repeated key"),
        (f"notify: [*{SECRET}]", "Check the brackets"),
        (f'notify: ["{ADDRESS}\\n"]', "address 1"),
        (f"notify: [{', '.join(f'{ADDRESS}{n}' for n in range(21))}]", "limit of 20"),
        (f"notfy: [{ADDRESS}]", "Did you mean 'notify'"),
        (f"carbon_price: {ADDRESS}", "carbon_price"),
        (f"location: {{latitude: {ADDRESS}, longitude: 0}}", "latitude"),
    ],
)
def test_a_mistake_in_the_site_file_never_repeats_an_address(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        load_site(home_with(tmp_path, text))
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize("written", [ADDRESS, [ADDRESS]])
def test_one_address_needs_no_list(tmp_path, written):
    site_file = home_with(tmp_path, f"notify: {json.dumps(written)}")
    assert [address.written for address in load_site(site_file).notify] == [ADDRESS]
    jsonschema.validate(written, site_schema()["properties"]["notify"])


async def test_check_says_for_each_address_whether_its_test_message_went(tmp_path, inbox, monkeypatch):
    monkeypatch.setenv("PHONE", inbox.ntfy_address)
    (tmp_path / "hook").write_text(inbox.address("hook") + "\n")
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        unreachable = f"json://{LOOPBACK}:{closed.getsockname()[1]}/{SECRET}"
        addresses = [
            "${PHONE}",
            "${file:hook}",
            inbox.address("refuses"),
            unreachable,
            f"nosuch://{SECRET}",
            "${UNSET}",
        ]
        site_file = home_with(tmp_path, f"notify: {json.dumps(addresses)}")
        done = await asyncio.to_thread(gridhelm, "check", site_file, "--notify")
    assert [line for line in done.stdout.splitlines() if line.startswith("notify")] == [
        "notify address 1: the test message was sent.",
        "notify address 2: the test message was sent.",
        "notify address 3: PROBLEM: its server refused the message with HTTP status 403.",
        "notify address 4: PROBLEM: its server could not be reached, or did not accept the message.",
        "notify address 5: PROBLEM: it is not an address that apprise can use.",
        "notify address 6: PROBLEM: the environment variable UNSET is not set. Set it.",
    ]
    assert (done.returncode, done.stderr, SECRET in done.stdout) == (1, "", False)
    assert [(one["topic"], one["title"]) for one in inbox.received[""]] == [(SECRET, "gridhelm at test: a test")]
    assert len(inbox.received["hook"]) == 1


async def test_check_validates_and_sends_nothing_unless_asked(tmp_path, inbox, capsys):
    site_file = home_with(tmp_path, f"notify: {json.dumps([inbox.address('hook'), 'nosuch://x'])}")
    with pytest.raises(typer.Exit):
        await asyncio.to_thread(check, site_file, as_json=True)
    assert json.loads(capsys.readouterr().out)["notify"] == [
        {"address": 1, "sent": False, "trouble": None},
        {"address": 2, "sent": False, "trouble": "it is not an address that apprise can use"},
    ]
    assert inbox.asked == []


def test_a_test_message_needs_an_address(tmp_path):
    with pytest.raises(InputError, match="has no address"):
        check(write_home(tmp_path), notify=True)


async def test_an_address_that_hangs_is_given_up(tmp_path, inbox, monkeypatch):
    monkeypatch.setattr(delivery, "_LIMIT_S", 2.0)
    site = load_site(home_with(tmp_path, f"notify: {inbox.address('hangs')}"))
    message = message_about(site, [Notice(Fault(FaultKind.ALARM, "an alarm"), 0)], False)
    assert [one async for one in delivery.deliver([(site.notify[0], message)])] == [(0, "no answer came within 2 s")]


async def test_a_name_stays_text_for_a_service_that_takes_html(tmp_path, inbox):
    site = load_site(home_with(tmp_path, f"notify: {inbox.address('hook')}&format=html"))
    message = message_about(site, [Notice(Fault(FaultKind.ALARM, "<b>Küche</b>\x1b has an alarm"), 0)], False)
    assert [one async for one in delivery.deliver([(site.notify[0], message)])] == [(0, "")]
    assert "&lt;b&gt;Küche&lt;/b&gt;\\x1b" in inbox.received["hook"][0]["message"]


def test_a_message_about_many_faults_stays_short_and_leads_with_the_urgent_one(tmp_path):
    faults = [Fault(FaultKind.STALE, "x" * 5000, str(n)) for n in range(30)] + [Fault(FaultKind.GRID_LOST, "no grid")]
    message = message_about(load_site(write_home(tmp_path)), [Notice(fault, 0) for fault in faults], True)
    assert (message.title, message.notify_type) == ("gridhelm at test: needs attention (shadow run)", "failure")
    assert message.body.startswith("Since Thu 01 Jan 00:00: no grid.\nSwitch off")
    assert message.body.endswith("And 25 more. The page lists every fault.")
    assert len(message.body) < 4096
