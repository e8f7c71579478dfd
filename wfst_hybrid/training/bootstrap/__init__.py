"""First alignments, from transcripts and audio alone."""
