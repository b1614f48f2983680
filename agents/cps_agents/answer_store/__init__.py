"""Answers that are expensive to find: shipped, or cached in memory and on disk."""
