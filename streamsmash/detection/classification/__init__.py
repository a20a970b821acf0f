"""Name whole recordings after labelled ones."""
