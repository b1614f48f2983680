"""The searches for one agent's best response, with which exploitability is measured."""
