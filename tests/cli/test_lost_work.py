"""Commands write over none of their inputs, and keep what is finished."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

CLIP = Path(__file__).parents[1] / "clips/yes.flac"


@pytest.mark.parametrize("command", [["transcribe", "b.flac"], ["compile"]], ids=lambda command: command[0])
@pytest.mark.parametrize("output", ["a.flac", "words.txt", "link"])
def test_no_recording_or_input_is_replaced(cli, tmp_path, monkeypatch, command, output):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLIP, "a.flac")
    shutil.copy(CLIP, "b.flac")
    Path("words.txt").write_text("yes\nno\n")
    Path("link").symlink_to("words.txt")
    before = Path(output).read_bytes()
    outcome = cli(*command, "--grammar", "words.txt", "-o", output)
    assert (outcome.status, Path(output).read_bytes()) == (2, before)
    assert "the output would replace" in outcome.err


@pytest.mark.parametrize(
    ("precious", "arguments"),
    [
        ("films/a.srt", "films --format srt -o films"),
        ("films/a.vtt", "films/a.flac --format vtt -o link/a.vtt"),
        ("films/a.en.srt", "films --format srt -o films/a.en.srt"),
        ("films/a.TextGrid", "films --format textgrid -o films"),
        ("films/a.txt", "films -o films/a.txt"),
        ("films/metadata.csv", "films -o films/metadata.csv"),
        ("films/labels.tsv", "films/a.flac -o films/labels.tsv"),
        ("data/utt2spk", "films -o data/utt2spk"),
    ],
)
def test_what_belongs_to_a_corpus_is_not_replaced(cli, tmp_path, monkeypatch, precious, arguments):
    monkeypatch.chdir(tmp_path)
    for folder in "films", "data":
        Path(folder).mkdir()
    Path("link").symlink_to("films")
    shutil.copy(CLIP, "films/a.flac")
    Path("data/wav.scp").touch()
    Path("words.txt").write_text("yes\nno\n")
    Path(precious).write_text(corrected := "path\tsentence\na.flac\tcorrected\n")
    outcome = cli("transcribe", *arguments.split(), "--grammar", "words.txt")
    assert (outcome.status, Path(precious).read_text()) == (2, corrected)
    assert "the output would replace" in outcome.err


def test_earlier_results_in_a_corpus_are_replaced(cli, tmp_path):
    shutil.copy(CLIP, tmp_path)
    (tmp_path / "words.txt").write_text("yes\nno\n")
    (output := tmp_path / "results.json").write_text('{"id": "yes", "text": "no"}\n')
    assert cli("transcribe", tmp_path, "--grammar", tmp_path / "words.txt", "-o", output).status == 0
    assert output.read_text() == "yes yes\n"


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_standard_output_is_one_line(unbuffered):
    command = [sys.executable, "-m", "wfst_hybrid", "--version"]
    with Path("/dev/full").open("w") as full:
        environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        outcome = subprocess.run(command, env=environment, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (outcome.returncode, outcome.stderr) == (2, "error: cannot finish: No space left on device\n")


def test_ctrl_c_keeps_what_is_finished_and_waits_for_no_other_job(tmp_path):
    os.mkfifo(tmp_path / "endless.wav")  # Its job waits for a writer for ever.
    (tmp_path / "words.txt").write_text("yes\nno\n")
    (tmp_path / "out.txt").write_text("older")
    kept = tmp_path / "out.partial.txt"
    arguments = [CLIP, tmp_path / "endless.wav", "--grammar", tmp_path / "words.txt", "--jobs", "2"]
    command = [sys.executable, "-m", "wfst_hybrid", "transcribe", *arguments, "-o", tmp_path / "out.txt"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A shell's background jobs ignore it.
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        try:
            while process.poll() is None and not (kept.exists() and kept.stat().st_size):
                time.sleep(0.2)
            time.sleep(0.2)  # for the result to be counted as whole
            process.send_signal(signal.SIGINT)
            _, messages = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, kept.read_text(), (tmp_path / "out.txt").read_text()) == (130, "yes yes\n", "older")
    assert str(kept) in messages
