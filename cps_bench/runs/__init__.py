"""Jobs of any kind: processes, clusters, progress, hashes of code and folders of runs."""
