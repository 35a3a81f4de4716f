"""The public methods, a file for each kind of question."""
