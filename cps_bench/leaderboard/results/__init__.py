"""Result files: their format, the folders that keep them, and merging."""
