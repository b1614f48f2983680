"""Playing a policy, and measuring its score, skill and exploitability."""
