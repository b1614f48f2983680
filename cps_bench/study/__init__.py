"""The paper's study: its runs, diagnostics, tables and figures, and what its results rest on."""
