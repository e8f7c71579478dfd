import os
import stat
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text, results_file, write_text
from wfst_hybrid._base.protection import check_output, note_input, protecting_inputs
from wfst_hybrid.cli.batch import Batch


def write_results(path, text):
    with results_file(path) as add:
        add(text.encode())


either_writer = pytest.mark.parametrize("write", [write_text, write_results])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["call Renée\ncall Zoë\n", "i don’t know\n", "they paid £5 for it\n"])
def test_text_as_people_save_it(tmp_path, encoding, text):
    (tmp_path / "file").write_text(text, encoding, newline="\r\n")
    assert read_text(tmp_path / "file") == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("first", ["go\n", "go\r\n", "go"])
def test_joined_files_lose_every_byte_order_mark(tmp_path, encoding, first):
    (tmp_path / "file").write_bytes(first.encode(encoding) + "stop\n".encode(encoding))
    assert read_text(tmp_path / "file") == "go\nstop\n"


@pytest.mark.parametrize(
    ("encoding", "sentences"),
    [
        ("cp1251", ["Включи свет на кухне", "Выключи свет"]),
        ("cp1254", ["Işığı aç lütfen", "Kapıyı kapat"]),
        ("cp1250", ["Włącz światło w kuchni"]),
        ("gbk", ["打开厨房的灯", "关门"]),
        ("shift_jis", ["電気をつけて"]),
    ],
)
def test_a_code_page_is_read_and_named(tmp_path, caplog, encoding, sentences):
    text = "file_name,transcription\n" + "".join(f"{n}.wav,{each}\n" for n, each in enumerate(sentences))
    (tmp_path / "file").write_text(text, encoding)
    assert read_text(tmp_path / "file") == read_text(tmp_path / "file") == text
    assert ["not Unicode, so read as" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("line", ["un café très bon\n", "Включи свет\n", "it’s plain\n"])
@pytest.mark.parametrize("count", [1, 30_000])
def test_a_stray_byte_in_utf8_is_refused_with_its_line(tmp_path, line, count):
    (tmp_path / "file").write_bytes(line.encode() * count + "don’t\n".encode("cp1252"))
    with pytest.raises(InputError, match=f"file:{count + 1}: the byte 0x92 is not UTF-8"):
        read_text(tmp_path / "file")


def test_binary_data_is_not_text(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(100), 16000)
    with pytest.raises(InputError, match=r"a\.wav: not a text file"):
        read_text(tmp_path / "a.wav")


@either_writer
@pytest.mark.parametrize("name", ["a.wav", "a.txt", "a"])
@pytest.mark.parametrize("container", ["WAV", "FLAC", "OGG", "MP3", "NIST", "AIFF"])
def test_a_recording_is_never_replaced(tmp_path, write, name, container):
    soundfile.write(path := tmp_path / name, np.zeros(1600), 16000, format=container)
    (tmp_path / "link").symlink_to(path)
    before = path.read_bytes()
    for output in path, tmp_path / "link":
        with pytest.raises(InputError, match="would replace a recording"):
            write(output, "text")
    assert path.read_bytes() == before


@either_writer
@pytest.mark.parametrize("output", ["input", "./folder/../input", "soft", "hard", "here/input"])
def test_an_input_is_not_replaced_by_whatever_path(tmp_path, monkeypatch, write, output):
    monkeypatch.chdir(tmp_path)
    write_text("input", "precious")
    (tmp_path / "folder").mkdir()
    (tmp_path / "soft").symlink_to("input")
    (tmp_path / "here").symlink_to(".")
    (tmp_path / "hard").hardlink_to("input")
    with protecting_inputs([f"--output={output}"]), pytest.raises(InputError, match="would replace an input"):
        write(output, read_text("input").upper())
    assert read_text(output) == "precious"


def test_an_input_that_is_read_after_the_output_is_opened(tmp_path):
    write_text(path := tmp_path / "input", "precious")
    with protecting_inputs([]), pytest.raises(InputError, match="would replace an input"), results_file(path):
        read_text(path)
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"input": "precious"}


@pytest.mark.parametrize("output", ["model", "link", "model/../model/weights"])
def test_a_folder_that_is_an_input_keeps_its_files(tmp_path, output):
    write_text(tmp_path / "model/weights", "precious")
    (tmp_path / "link").symlink_to("model")
    with protecting_inputs([]):
        note_input(tmp_path / "model")
        write_text(tmp_path / "model/adapted/weights", "new")
        with pytest.raises(InputError, match="would replace an input"):
            check_output(tmp_path / output)


def test_the_next_run_removes_what_a_killed_one_left_but_not_what_a_running_one_writes(tmp_path):
    code = """
import sys
from wfst_hybrid._base.files import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("whole")
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", code, tmp_path / "killed"], **pipes) as killed,
        subprocess.Popen([sys.executable, "-c", code, tmp_path / "running"], **pipes) as running,
    ):
        killed.stdout.readline()
        running.stdout.readline()
        killed.kill()
        killed.wait()
        write_text(tmp_path / "next", "whole")
        running.communicate(b"\n")
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"next": "whole", "running": "whole"}


def test_a_command_may_update_its_own_files(tmp_path):
    write_text(path := tmp_path / "model.json", "old")
    with protecting_inputs(["--model", str(tmp_path)]):
        write_text(path, read_text(path) + " and new")
    assert read_text(path) == "old and new"


@either_writer
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_the_mode_and_a_link_stay(tmp_path, write, mode):
    write(path := tmp_path / "file", "old")
    path.chmod(mode)
    (tmp_path / "link").symlink_to(path)
    write(tmp_path / "link", "new")
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == mode


@either_writer
def test_a_descriptor_that_appends_keeps_the_earlier_lines(tmp_path, write):
    with (tmp_path / "log").open("a") as log:
        print("earlier", file=log, flush=True)
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        write(tmp_path / "link", "ours\n")
        print("later", file=log)
    assert (tmp_path / "log").read_text() == "earlier\nours\nlater\n"


@either_writer
def test_a_named_pipe_is_written_to(tmp_path, write):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe, "text")
    assert os.read(reader, 99) == b"text"
    assert pipe.is_fifo()
    os.close(reader)


@either_writer
@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
def test_a_full_device_is_named(write):
    with pytest.raises(InputError, match="/dev/full: cannot write: No space left"):
        write("/dev/full", "text")


def test_interruptions_lose_neither_results_nor_older_files(tmp_path, caplog):
    write_text(path := tmp_path / "hyp.txt", "older\n")
    for results in [b"a\n", b"b\n"], [b"c\n"], []:
        with pytest.raises(KeyboardInterrupt), results_file(path) as add:
            for result in results:
                add(result)
            raise KeyboardInterrupt
    kept = {each.name: each.read_text() for each in tmp_path.iterdir()}
    assert kept == {"hyp.txt": "older\n", "hyp.partial.txt": "a\nb\n", "hyp.partial-2.txt": "c\n"}
    assert caplog.messages[0] == f"stopped early; the results so far are kept in {tmp_path / 'hyp.partial.txt'}"


def test_an_interrupted_batch_gives_what_is_finished_and_waits_for_nothing():
    both_stuck = threading.Barrier(3)
    released = threading.Event()
    ended = []

    def work(is_slow):
        if is_slow:
            both_stuck.wait(30)
            released.wait(30)
            ended.append(True)

    def items():
        yield from [("slow", True), ("quick", False), ("slower", True)]
        both_stuck.wait(30)
        raise KeyboardInterrupt

    names = []
    with pytest.raises(KeyboardInterrupt):
        for name, _ in Batch().map(work, items(), jobs=2):
            names.append(name)
    assert names == ["quick"]
    assert not ended
    released.set()


@pytest.mark.parametrize("text", ["€5\n", "½ cup", "pay £5\n", "20°\n", "$5 × 2\n"])
def test_short_utf8_with_symbols_is_not_misread(tmp_path, text):
    (tmp_path / "short.txt").write_bytes(text.encode())
    assert read_text(tmp_path / "short.txt") == text
