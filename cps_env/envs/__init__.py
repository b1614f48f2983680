"""The adapters, one for each library. Other tools store these module paths: never move one."""
