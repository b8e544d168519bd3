"""The formats of each field, one a file, each with its `read` and its `write`."""
