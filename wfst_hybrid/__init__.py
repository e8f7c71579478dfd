"""A hybrid speech recogniser with true grammars."""
