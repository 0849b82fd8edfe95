"""Template workbooks and their results: one way to write, read and value all of them."""
