import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.search.beam_search import SearchSettings
from wfst_hybrid.training import Recipe, read_recipe
from wfst_hybrid.training.stages import FramesStage, GmmStage, describe, key_settings

GMM = '[[stages]]\nmethod = "gmm"\n'
FRAMES = GMM + '[[stages]]\nmethod = "frames"\n'
CLEAN = f'# café\nstreams = ["plp+msg"]\n\n[network]\nhidden = [20, 30]\n\n{FRAMES}epochs = 2\nbalance = 0.5\n'
READ = Recipe((GmmStage(), FramesStage(epochs=2.0, balance=0.5)), ("plp+msg",), Shape(hidden=(20, 30)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, line_end):
    (tmp_path / "r.toml").write_bytes(CLEAN.replace(" = ", "\t= ").replace("\n", line_end).encode(encoding))
    assert read_recipe(tmp_path / "r.toml") == READ


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "stages is missing"),
        ("stages = []", "at least one stage"),
        (GMM + "hours = ", "not valid TOML.*end of document"),
        (GMM + "hours 2\n", "not valid TOML.*line 3"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("stages = [1]", r"stages\[1\] must be a table"),
        ('[stages]\nmethod = "gmm"', "stages must be a list"),
        ('[[stages]]\nmethod = "magic"', r"stages\[1\].method must be one of gmm, "),
        (FRAMES + "Epoch = 2", r"unknown setting stages\[2\].Epoch; did you mean epochs"),
        (FRAMES + 'epochs = "2"', r"stages\[2\].epochs must be a number"),
        (FRAMES + "batch = true", "batch must be a whole number"),
        (FRAMES + "parts = 0", "parts must be positive"),
        (FRAMES + "warp = 0.5", "warp needs logmel"),
        (FRAMES + "epochs = nan", "must be from 0 to a billion"),
        (FRAMES + "epochs = 0", r"stages\[2\]: epochs, batch and learning_rate must be positive"),
        (FRAMES + 'units = "triphones"', "must be one of mono, three-state, diphones"),
        (FRAMES + "coverage = 80", "coverage is a fraction"),
        (FRAMES + "balance = 13", "balance is the share"),
        ('streams = ["lpc"]\n' + FRAMES, "unknown features 'lpc'"),
        ("streams = []\n" + FRAMES, "at least one"),
        ("[network]\ncontext = 4\n" + FRAMES, "context must be odd"),
        ("[network]\nhidden = [100000, 100000]\n" + FRAMES, "the limit is 200,000,000"),
        ("[network]\ngaussians = 4\n" + FRAMES, 'trained by "mixtures"'),
        ("[data]\ncopies = 100000\n" + FRAMES, "copies must be at most"),
        ('[[stages]]\nmethod = "frames"', "the first stage must"),
        (GMM + '[[stages]]\nmethod = "mmi"', 'must come before "mmi"'),
        (GMM + '[[stages]]\nmethod = "count"', "needs a network with prototypes, context = 1"),
        (FRAMES + '[[stages]]\nmethod = "align"\n[[stages]]\nmethod = "viterbi"', "must directly follow"),
        ("[network]\nsplices = [1]\n" + FRAMES + '[[stages]]\nmethod = "likelihood"\namplitudes = "unit"', "splices"),
    ],
)
def test_a_bad_recipe_names_its_file_and_its_fault(tmp_path, text, complaint):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(InputError, match=f"r.toml.*{complaint}"):
        read_recipe(tmp_path / "r.toml")


def test_an_unknown_name_lists_the_ready_recipes():
    with pytest.raises(InputError, match="audimus, balanced, bourlard-morgan"):
        read_recipe("audimos")


def test_settings_that_a_recipe_does_without_stay_out_of_its_keys():
    assert key_settings(Shape()).keys() == {"context", "hidden", "splices", "stride"}
    assert key_settings(SearchSettings()).keys() == {"beam", "max_active", "acoustic_scale", "word_penalty"}
    assert not {"balance", "updates", "duration_share"} & describe(FramesStage()).keys()
    assert describe(FramesStage(balance=0.1))["balance"] == 0.1
    assert describe(GmmStage())["gaussians"] == 16
