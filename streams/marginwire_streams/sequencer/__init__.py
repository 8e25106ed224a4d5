"""The sequencer role: from the input topics to the journal."""
