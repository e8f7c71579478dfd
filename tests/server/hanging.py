"""For the process that compiles: a grammar that never finishes."""

import time

from wfst_hybrid.server.reloading import _changed


def changed(graphs, old, grammar_file, slot_files):
    if grammar_file and "// hang" in grammar_file.read_text():
        grammar_file.with_name("hanging").touch()
        time.sleep(600)
    return _changed(graphs, old, grammar_file, slot_files)
