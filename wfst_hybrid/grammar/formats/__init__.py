"""The readers of JSGF, SRGS and phrase lists."""
