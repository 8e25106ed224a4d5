"""Arrays, exact money and the compiler, which every other package builds on."""
