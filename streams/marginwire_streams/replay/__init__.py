"""A book rebuilt from files or from the journal, and the questions that commands put to it."""
