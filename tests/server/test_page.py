"""The page in headless Chromium, whose microphone plays a clip."""

import base64
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_hybrid import Recognizer

webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
from selenium.webdriver.support.ui import Select, WebDriverWait  # noqa: E402

CLIPS = Path(__file__).parents[1] / "clips"
MARKUP = "<img src=x onerror=window.ran=1>"
DROP = """
const [name, data] = arguments, dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0))], name));
document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
"""


class Page:
    def __init__(self, browser, downloads):
        self.browser = browser
        self.downloads = downloads

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def until(self, is_so):
        return WebDriverWait(self.browser, 90, 0.1).until(lambda _: is_so())

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
        return self.browser.execute_script(script, selector)

    def wait(self, selector, text):
        self.until(lambda: any(text in each for each in self.texts(selector)))

    def write(self, grammar):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
        self.browser.execute_script(script, self["#grammar"], grammar)

    def drop(self, clip, name="clip.flac"):
        self.browser.execute_script(DROP, name, base64.b64encode((CLIPS / clip).read_bytes()).decode())


@pytest.fixture(scope="module")
def opened(running, tmp_path_factory):
    programs = [shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")]
    if not all(programs):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium or its driver is not installed")
    folder = tmp_path_factory.mktemp("page")
    samples, rate = soundfile.read(CLIPS / "light.flac")
    soundfile.write(folder / "microphone.wav", np.pad(samples, rate), rate)
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    flags = "headless no-sandbox disable-dev-shm-usage disable-gpu no-proxy-server disable-background-networking"
    for flag in [*flags.split(), "use-fake-ui-for-media-stream", "use-fake-device-for-media-stream"]:
        options.add_argument(f"--{flag}")
    options.add_argument(f"--use-file-for-fake-audio-capture={folder / 'microphone.wav'}")
    with (
        running(Recognizer("yesno"), model_name=MARKUP, api_key="secret") as addresses,
        webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as browser,
    ):
        page = Page(browser, folder)
        browser.get(addresses["http"])
        page.until(page["#key"].is_displayed)
        page["#key"].send_keys("secret\n")
        page.wait("#samples li", "yes")
        yield page


@pytest.fixture
def page(opened):
    yield opened
    if opened["#clear"].is_displayed():
        opened["#clear"].click()
    # Any script's error, and anything fetched from another site, would be logged.
    assert [each for each in opened.browser.get_log("browser") if each["source"] != "network"] == []


def test_an_error_is_shown_at_its_line_and_a_good_grammar_is_drawn(page):
    grammar = "#JSGF V1.0;\ngrammar g;\npublic <a> = (open | close the door;\n"
    page.write(grammar)
    page.wait("#verdict.bad", "line 3")
    assert page.texts("#gutter .faulty") == ["3"]
    page.write(grammar.replace("close", "close)"))
    page.wait("#verdict.good", "4 words")
    assert sorted(page.texts("#samples li")) == ["close the door", "open the door"]
    assert page.texts("#gutter .faulty") == []
    page.until(lambda: page["#diagram"].get_property("naturalWidth") > 100)


def test_speaking_shows_words_confidences_tags_and_the_value(page):
    Select(page["#source"]).select_by_value("lights")
    page.wait("#samples li", "light")
    page["#speak"].click()
    page.wait(".summary", "Accepted")
    page["#speak"].click()
    page.wait("#speak", "Speak")
    accepted = ".result:has(.summary.good)"
    assert page.texts(f"{accepted} .word bdi")[-3:] == ["the", "kitchen", "light"]
    assert all(each.endswith("%") for each in page.texts(".word small"))
    assert page.texts(f"{accepted} td code")[:4] == ["state", '"on"', "room", '"kitchen"']
    assert "kitchen" in page[f"{accepted} .value"].text


def test_a_rejection_says_why(page):
    Select(page["#source"]).select_by_value("server")
    page["#file"].send_keys(str(CLIPS / "sentence.flac"))
    page.wait(".summary", "Rejected")
    assert re.search("sounded like “.*river”", page[".result"].text)
    page.drop("README.md")
    page.wait("#activity.bad", "not audio")


def test_without_a_grammar_it_takes_dictation_and_offers_subtitles(page):
    Select(page["#source"]).select_by_value("dictation")
    page.drop("sentence.flac", "walk.flac")
    page.wait(".dictated", "river")
    page["[data-format=vtt]"].click()
    saved = page.downloads / "walk.vtt"
    page.until(lambda: saved.exists() and saved.stat().st_size)
    assert saved.read_text().startswith("WEBVTT\n\n00:00:00.")
    assert "river" in saved.read_text()


def test_text_stays_text_and_fits_a_phone(page):
    page.browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    )
    page.write(f'#JSGF V1.0;\ngrammar g;\npublic <a> = yes {{{MARKUP}}} | "<b>no</b>";')
    page.wait("#verdict", "<b>no</b>")
    page.write(f"#JSGF V1.0;\ngrammar g;\npublic <a> = yes {{{MARKUP}}} | no;")
    page.wait("#verdict.good", "2 words")
    page.drop("yes.flac", MARKUP)
    page.wait(".summary", "Accepted")
    assert page[".origin"].text == page["td"].text == page["#model"].text == MARKUP
    assert page.texts("b, img:not(#diagram)") == []
    assert page.browser.execute_script("return [window.ran, document.documentElement.scrollWidth <= 360]") == [
        None,
        True,
    ]
