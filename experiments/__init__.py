"""The paper's studies and our checks of the inference. Run `python -m experiments --help`."""
