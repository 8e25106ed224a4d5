"""The rulebooks, as functions of plain numbers. They keep no state, and the kernels call these very functions."""
