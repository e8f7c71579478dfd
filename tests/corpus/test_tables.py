import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import find_utterances, read_corpus
from wfst_hybrid.corpus.tables import read_rows
from wfst_hybrid.evaluation.transcripts import read_sides

HEADINGS = (
    "client_id\tpath\tsentence_id\tsentence\tsentence_domain\tup_votes\tdown_votes\tage\tgender\taccents\tlocale\n"
)
SENTENCES = {1: '"Não, disse ele.', 2: '"""Sim"", disse ela."', 3: "Três.", 4: "Quatro."}


def tsv(*numbers):
    return HEADINGS + "".join(f"ab{n % 2}\tc{n}.mp3\tff\t{SENTENCES[n]}\t\t2\t0\t\t\t\tpt\n" for n in numbers)


def texts(source, **options):
    return {each.id: " ".join(each.words or "?") for each in read_corpus(source, **options)}


@pytest.fixture
def common_voice(tree):
    tables = {"train": tsv(1, 2), "dev": tsv(3), "test": tsv(4), "validated": tsv(1, 2, 3, 4), "other": tsv()}
    files = {f"pt/{name}.tsv": text for name, text in tables.items()}
    return tree(files | {f"pt/clips/c{n}.wav": 0.01 for n in SENTENCES}) / "pt"


def test_common_voice_gives_its_training_part_with_quotation_marks_as_text(common_voice):
    expected = {"c1": '"Não, disse ele.', "c2": '"Sim", disse ela.'}
    for source in (common_voice, common_voice.parent, common_voice / "train.tsv"):
        assert texts(source) == expected
    first = read_corpus(common_voice)[0]
    assert (first.speaker, first.language, first.recording) == ("ab1", "pt", common_voice / "clips/c1.wav")


def test_dev_and_test_clips_come_only_when_asked_for(common_voice):
    assert list(texts(f"{common_voice}:validated")) == list(texts(common_voice / "validated.tsv")) == ["c1", "c2"]
    assert list(texts(common_voice, default_part="dev")) == list(texts(common_voice / "dev.tsv")) == ["c3"]
    assert [each.id for each in find_utterances([common_voice])] == ["c4"]
    assert list(read_sides([(common_voice / "test.tsv", None)])[0]) == ["c4"]
    (common_voice / "train.tsv").write_text(HEADINGS)
    assert list(texts(common_voice)) == ["c1", "c2"]
    (common_voice / "validated.tsv").unlink()
    with pytest.raises(InputError, match="no part for training"):
        read_corpus(common_voice)


@pytest.mark.parametrize(
    "table",
    [
        'file_name,transcription\nwavs/a.wav,"Olá, mundo!"\nwavs/b.wav,Dois\n',
        "file_name,transcription\nwavs/a.wav,Olá, mundo!\nwavs/b.wav,Dois",
        "\ufeffsep=;\r\nText;File Name;\r\nOlá, mundo!;wavs\\A.WAV;\r\n;;\r\nDois;C:\\rec\\b.wav;\r\n",
        'file_name,text\na,"Olá,\nmundo!"\nb,Dois\n',
        "a|Olá, mundo!|Olá, mundo!\nb|2|Dois\n",
        'file_name\ttext\na\t"Olá,\nmundo!"\nb\tDois\n',
        "a|Olá, mundo!\nb|Dois|\n",
        "a|ana|Olá, mundo!\nb|ana|Dois\n",
        "wavs/a.wav|Olá, mundo!|0\nwavs/b.wav|Dois|0\n",
        "a.wav\tOlá, mundo!\t2.53\nb.wav\tDois\t1.2\n",
        "a|Olá, mundo!|ana\nb|Dois|rui\n",
        'a,"Olá, mundo!","Olá, mundo!"\nb,2,Dois\n',
        "a.wav,Olá, mundo!\nb.wav,Dois\n",
    ],
)
def test_metadata_as_people_save_it(tree, table):
    root = tree({"metadata.csv": table, "wavs/a.wav": 0.01, "wavs/b.wav": 0.01})
    assert texts(root) == texts(root / "metadata.csv") == {"a": "Olá, mundo!", "b": "Dois"}
    assert all(each.recording.exists() for each in read_corpus(root))


def test_an_audio_folder_keeps_its_splits_apart(tree):
    files = {}
    for split in ("train", "validation", "test"):
        files[f"data/{split}/metadata.jsonl"] = json.dumps({"file_name": "x.wav", "sentence": split})
        files[f"data/{split}/x.wav"] = 0.01
    root = tree(files)
    assert [texts(root), texts(f"{root}:dev"), texts(f"{root}:test")] == [
        {"x": "train"},
        {"x": "validation"},
        {"x": "test"},
    ]


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize(
    "names",
    [
        ("train_set/a", "test_set/b"),
        ("x/my-training/a", "x/eval2/b"),
        ("contest/a", "TestSet/b"),
        ("train_a", "test_b"),
    ],
)
def test_splits_are_told_from_names_as_datasets_tells_them(tree, names, has_table):
    rows = dict(zip(names, ["um", "dois"], strict=True))
    table = {"metadata.csv": "file_name,text\n" + "".join(f"{name}.wav,{text}\n" for name, text in rows.items())}
    beside = {f"{name}.txt": text for name, text in rows.items()}
    root = tree({f"{name}.wav": 0.01 for name in names} | (table if has_table else beside))
    assert list(texts(root).values()) == ["um"]
    assert list(texts(f"{root}:test").values()) == list(texts(root, default_part="test").values()) == ["dois"]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        (
            "manifest.json",
            '{"audio_filepath": "a.wav", "offset": 0, "duration": 0.5, "text": "um"}\n'
            '{"audio_filepath": "a.wav", "offset": 0.75, "duration": 0.25, "text": "dois"}\n',
        ),
        (
            "manifest.json",
            '{"audio_filepath": "a.wav", "duration": 0.5, "text": "um"}\n'
            '{"audio_filepath": "a.wav", "offset": 0.75, "duration": 0.25, "text": "dois"}\n',
        ),
        ("metadata.csv", "file,start_ms,Stop (ms),text\na.wav,0,500,um\na.wav,750,1000,dois\n"),
        ("metadata.csv", "file,Start time (s),duration_sec,text\na.wav,0,0.5,um\na.wav,0.75,0.25,dois\n"),
        ("metadata.csv", "file_name;start;end;text\na.wav;0;0,5;um\na.wav;0:00.75;0:01;dois\n"),
    ],
)
def test_a_row_may_be_a_stretch_of_its_recording(tree, name, table):
    path = tree({name: table, "a.wav": 1.5}) / name
    assert texts(path) == {"a@0.00": "um", "a@0.75": "dois"}
    for found in read_corpus(path), find_utterances([path]):
        stretches = [each.read(16000) * 32768 for each in found]
        assert [(samples[0], len(samples)) for samples in stretches] == [(0, 8000), (12000, 4000)]


@pytest.mark.parametrize(("seconds", "first"), [(1.5, 4000), (0.5, 0)])
def test_the_times_of_a_clip_that_is_cut_already_are_not_applied_again(tree, seconds, first):
    root = tree({"metadata.csv": "file,text,start,end\na.wav,um,0.25,0.75\n", "a.wav": seconds})
    samples = read_corpus(root)[0].read(16000) * 32768
    assert (samples[0], len(samples)) == (first, 8000)


@pytest.mark.parametrize(
    "table", ["file,text,Set\na,um dia,train\nb,dois dias,test", "a|um dia|train\nb|dois dias|test"]
)
def test_a_column_may_name_the_part(tree, table):
    root = tree({"metadata.csv": table, "a.wav": 0.01, "b.wav": 0.01})
    assert (texts(root), texts(f"{root}:test")) == ({"a": "um dia"}, {"b": "dois dias"})


def test_metadata_about_something_else_leaves_the_transcripts_beside_the_audio(tree):
    root = tree({"metadata.csv": "name,age\nana,3\n", "a.wav": 0.01, "a.txt": "um"})
    assert texts(root) == {"a": "um"}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,age\nana,3\n", r"metadata.csv:1: expected a row of headings"),
        ('file_name,text\na.wav,"um\nb.wav,dois\n', r":2: a quotation mark is not closed"),
        ("text,file_name\num, dois,a.wav\n", r":2: 3 cells under 2 headings"),
        ('file_name,text\na,"um\nb,dois"\n', r":2: a quotation mark is not closed"),
        ('file_name,text\na,um\nb,"dois\nc, três\n', r":3: a quotation mark is not closed"),
        ("file_name\ttext\na.wav\tum dois\t2.53\n", r":2: 3 cells under 2 headings"),
        ("a.wav,It costs 1,000 dollars\n", r":1: three cells"),
        ("b.wav,Yes\na.wav,It costs 1,000\n", r":2: three cells"),
        ("a.wav, Turn it on, alice\n", r":1: three cells"),
        ("a|yes|alice\n", r":1: three cells"),
        ("a|yes|Alice Smith\n", r":1: three cells"),
        ("a|Bom dia|Good morning\n", r":1: three cells"),
        ("file,text,start,end\na,um,soon,2\n", r":2: expected the start in seconds"),
        ("file,text,start,end\na,um,3,2\n", r":2: a segment cannot run"),
        ("a.wav,Turn it on, 2.53\nb.wav,Stop, 1.2\n", r":1: three cells"),
        ("a.wav\t2.53\nb.wav\t1.2\n", r":1: numbers, which may be durations"),
        ("a|Go on|Go on\nb|Go home|Go home\nc|Stop that|alice\n", r":3: three cells"),
        ('file_name,text\na,um\nb,"dois', r":3: a quotation mark is not closed"),
        ("a.wav|um\ndois três\n", r":2: expected cells parted by '|'"),
        ("file,text,start_sample\na,um,16000\n", r":2: expected the start in seconds"),
        ("a|um\na|dois\n", r":2: a has another transcript on line 1"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_line(tree, table, complaint):
    with pytest.raises(InputError, match=complaint):
        read_corpus(tree({"metadata.csv": table, "a.wav": 0.01}))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.text('aé ,;|"\u200c\u200fم', min_size=1).map("x{}y".format), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, sentences, delimiter):
    text = io.StringIO()
    rows = [(sentence, f"{number}.wav") for number, sentence in enumerate(sentences)]
    csv.writer(text, delimiter=delimiter).writerows([("sentence", "path"), *rows])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    assert [(row.text, row.file) for row in read_rows(path)] == rows
