import asyncio
import logging
import time

import psutil
import pytest

from tests.server import hanging
from tests.tones import ToneScorer, home_grammar, speak
from wfst_hybrid import Recognizer
from wfst_hybrid.server import reloading
from wfst_hybrid.server.reloading import Ingredients, Reloader


@pytest.fixture
def logged(caplog, monkeypatch):
    """Wait for a line of the log."""
    monkeypatch.setattr(reloading, "POLL_SECONDS", 0.01)
    caplog.set_level(logging.INFO)

    async def wait(text):
        async with asyncio.timeout(60):
            while text not in caplog.text:
                await asyncio.sleep(0.01)
        caplog.clear()

    return wait


def tell(story, reloader):
    async def main():
        following = asyncio.create_task(reloader.follow_files())
        try:
            await story()
        finally:
            following.cancel()
            await reloader.close()

    asyncio.run(main())


def start(grammar, slots=None, slot_files=None):
    recognizer = Recognizer(grammar, scorer=ToneScorer(grammar.parent), threshold=0.001, slots=slots)
    ingredients = Ingredients(recognizer.graph.grammar, None, slots or {}, {}, time.time())
    return recognizer, Reloader(recognizer, ingredients, grammar, slot_files or {})


def heard(stream, *items):
    return [result.text for result in stream.feed(speak(*items, 1.0))]


def test_an_open_stream_goes_on_through_good_and_bad_changes(tmp_path, logged):
    grammar = home_grammar(tmp_path)
    things = tmp_path / "things.txt"
    things.write_text("lamp\n")
    recognizer, reloader = start(grammar, {"thing": ["lamp"]}, {"thing": things})
    stream = recognizer.stream(16000, 0.5)
    good = grammar.read_text()

    async def story():
        stream.feed(speak(0.2, "lamp"))
        things.write_text("fan\n")
        await logged(f"reloaded {things}")
        assert heard(stream, "on", 1.0, "fan", "off") == ["lamp on", "fan off"]

        grammar.write_text(good.replace("off)", "off"))
        await logged(f"the old grammar stays: {grammar}:3")
        things.write_text("other\n")
        await logged("the old grammar stays")
        grammar.unlink()
        await logged("the old grammar stays")
        assert heard(stream, "fan", "on") == ["fan on"]

        imported = tmp_path / "states.gram"
        imported.write_text("#JSGF V1.0;\ngrammar states;\npublic <state> = (hello;")
        grammar.write_text(good.replace("(on | off)", "<states.state>").replace("public", "import <states.*>;\npublic"))
        await logged(f"the old grammar stays: {imported}")
        imported.write_text("#JSGF V1.0;\ngrammar states;\npublic <state> = hello;")
        await logged("reloaded")
        assert heard(stream, "other", "hello") == ["other hello"]

    tell(story, reloader)


def test_a_homes_names_outlast_a_reload_and_those_that_cannot_be_said_are_left_out(tmp_path, logged):
    templates = tmp_path / "home.yaml"
    text = 'language: en\nintents:\n  Turn:\n    data:\n      - sentences: ["{name} on"]\n'
    templates.write_text(text)
    recognizer, reloader = start(templates)

    def value(*words):
        return recognizer.transcribe(speak(0.2, *words, 0.2), 16000).value

    async def story():
        await reloader.set_names({"name": [{"in": "lamp", "out": "Desk Lamp"}, {"in": "fan 世界"}], "area": []})
        await logged("such names are left out")
        assert value("lamp", "on") == {"name": "Desk Lamp"}
        templates.write_text(text.replace(" on", " off"))
        await logged("reloaded")
        assert value("lamp", "off") == {"name": "Desk Lamp"}
        await reloader.set_names({"name": [{"in": "fan"}]})
        assert "lamp" not in recognizer.graph.words

    tell(story, reloader)


def test_a_file_that_is_saved_while_the_server_starts_is_reloaded(tmp_path, logged):
    grammar = home_grammar(tmp_path)
    recognizer, _ = start(grammar)
    ingredients = Ingredients(recognizer.graph.grammar, None, {}, {}, time.time() - 1)
    grammar.write_text(grammar.read_text().replace("fan", "hello"))

    tell(lambda: logged("reloaded"), Reloader(recognizer, ingredients, grammar, {}))
    assert "hello" in recognizer.graph.words


def test_a_reload_that_hangs_blocks_neither_a_later_change_nor_the_end(tmp_path, logged, monkeypatch):
    grammar = home_grammar(tmp_path)
    good = grammar.read_text()
    recognizer, reloader = start(grammar)
    monkeypatch.setattr(reloading, "_changed", hanging.changed)
    others = set(psutil.Process().children())

    async def hang():
        grammar.write_text(f"{good}\n// hang")
        while not (tmp_path / "hanging").exists():
            await asyncio.sleep(0.01)
        (tmp_path / "hanging").unlink()

    async def story():
        await hang()
        grammar.write_text(good.replace("fan", "hello"))
        await logged("reloaded")
        await hang()
        await reloader.set_names({})
        await logged("took the names")
        await hang()

    tell(story, reloader)
    assert "hello" in recognizer.graph.words
    assert set(psutil.Process().children()) <= others
