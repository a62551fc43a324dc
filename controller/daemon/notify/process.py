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


def _do(job: dict[str, Any]) -> str:
    asset = apprise.AppriseAsset(app_id="gridhelm", app_desc="gridhelm")
    if (service := apprise.Apprise.instantiate(job["address"], asset)) is None:
        return "it is not an address that apprise can use"
    return _send(service, job["message"]) if job["message"] else ""


def _serve(jobs: list[dict[str, Any]]) -> None:
    # Whatever a service prints must not land among the answers.
    answers = os.dup(1)
    os.dup2(2, 1)
    # Each has a thread, so that an address that hangs holds up no other.
    with ThreadPoolExecutor(len(jobs)) as threads:
        indices = {threads.submit(_do, job): index for index, job in enumerate(jobs)}
        for done in as_completed(indices):
            trouble = "apprise failed on it" if done.exception() else done.result()
            os.write(answers, f"{json.dumps([indices[done], trouble])}\n".encode())


if __name__ == "__main__":
    be_expendable()
    _serve(json.load(sys.stdin))
