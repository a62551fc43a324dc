"""`gridhelm schema`."""

import json

from controller.cli.options import AsJson
from controller.schema import site_schema


def schema(as_json: AsJson = False) -> None:
    """Print the site file's JSON Schema, for an editor to complete and check keys with."""
    print(json.dumps(site_schema(), indent=None if as_json else 1))
