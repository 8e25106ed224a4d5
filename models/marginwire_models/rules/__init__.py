"""The rulebooks, as functions of plain numbers. They keep no state, and the kernels call these very functions."""

# Raised whenever the same journal would give other events. Releases with one number can audit each other's work.
RULES_VERSION = 2
