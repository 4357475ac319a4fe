"""The result of an analysis: its models, tables, file format and scoring."""
