"""The process that sends one round of messages and ends. Only it imports apprise, which is large and blocks.

Standard input has a JSON list of jobs, each an `address` and a `message`, which is null if the address is only to be
validated. As each job ends, standard output gets a line with its index and its trouble, which is empty if it had
none. No trouble quotes apprise or a server, since their words may hold the address.
"""

import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import apprise

from controller.daemon.host.children import be_expendable

# How most of apprise's services log the status of an answer that they do not accept.
_HTTP_STATUS = re.compile(r"error=([45]\d\d)\b")


def _send(service: apprise.NotifyBase, message: dict[str, str]) -> str:
    logged: list[str] = []
    sender = apprise.Apprise(service, log_callback=lambda entry, _: logged.append(entry.message))
    # Told that this is text, apprise escapes it for the services that take HTML or Markdown.
    if sender.notify(message["body"], message["title"], message["notify_type"], apprise.NotifyFormat.TEXT):
        return ""
    if status := _HTTP_STATUS.search("\n".join(logged)):
        return f"its server refused the message with HTTP status {status[1]}"
    return "its server could not be reached, or did not accept the message"


def _answer(answers: int, index: int, trouble: str) -> None:
    os.write(answers, f"{json.dumps([index, trouble])}\n".encode())


def _serve(jobs: list[dict[str, Any]]) -> None:
    # Whatever a service prints must not land among the answers.
    answers = os.dup(1)
    os.dup2(2, 1)
    asset = apprise.AppriseAsset(app_id="gridhelm", app_desc="gridhelm")
    with ThreadPoolExecutor(len(jobs)) as threads:
        sending = {}
        for index, job in enumerate(jobs):
            if (service := _service(job["address"], asset)) is None:
                _answer(answers, index, "it is not an address that apprise can use")
            elif job["message"] is None:
                _answer(answers, index, "")
            else:
                sending[threads.submit(_send, service, job["message"])] = index
        for sent in as_completed(sending):
            _answer(answers, sending[sent], "apprise failed on it" if sent.exception() else sent.result())


def _service(address: str, asset: apprise.AppriseAsset) -> apprise.NotifyBase | None:
    try:
        return apprise.Apprise.instantiate(address, asset)
    except Exception:  # noqa: BLE001 - each service has a parser of its own, and one address must not stop the others
        return None


if __name__ == "__main__":
    be_expendable()
    _serve(json.load(sys.stdin))
