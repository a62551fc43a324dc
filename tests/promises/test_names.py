"""Every name that a release gave its users is still there. Never edit a release's lists."""

from tests.promises import survey


def lost(name, found):
    promised = {line for release in survey.RELEASES for line in (release / f"{name}.txt").read_text().splitlines()}
    return sorted(promised - set(found))


def test_python_names_and_signatures():
    assert lost("python_names", survey.python_names()) == []


def test_commands_and_flags():
    assert lost("flags", survey.flags()) == []


def test_site_keys_and_presets():
    assert lost("site_keys", survey.site_keys()) == []


def test_json_fields(tmp_path):
    assert lost("json_fields", survey.json_fields(tmp_path)) == []


async def test_topics_metrics_and_routes(tmp_path, broker, spawn):
    assert lost("live_names", await survey.live_names(tmp_path, broker, spawn)) == []
