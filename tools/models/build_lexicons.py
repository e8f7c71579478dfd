"""Write a small lexicon for each ready grammar, from CMUdict. Guessed words are named, to be checked."""

from wfst_hybrid._base.files import read_text, write_text
from wfst_hybrid._base.resources import shipped
from wfst_hybrid.grammar import read_grammar
from wfst_hybrid.lexicon import Lexicon, default_guesser, default_lexicon, pronounce, write_lexicon


def main() -> None:
    folder = shipped("lexicons")
    write_text(folder / "LICENSE", default_guesser().credit)
    for grammar in sorted(shipped("grammars").glob("*.gram")):
        pronounced = pronounce(sorted(read_grammar(grammar).words), default_lexicon())
        pronounced.require_all()
        path = folder / f"{grammar.stem}.dict"
        write_lexicon(Lexicon(pronounced.entries), path)
        notes = [f"The words of {grammar.name}, from Carnegie Mellon's CMUdict without stress. See LICENSE."]
        notes += [f"Guessed: {' '.join(pronounced.guessed)}"] if pronounced.guessed else []
        write_text(path, "".join(f";;; {note}\n" for note in notes) + read_text(path))
        print(f"{path.name}: {len(pronounced.entries)} words", *notes[1:])


if __name__ == "__main__":
    main()
