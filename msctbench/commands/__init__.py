"""One module a command of the `msctbench` program."""
