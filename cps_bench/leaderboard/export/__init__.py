"""The board as tables, files, an HTML report and transitions."""
