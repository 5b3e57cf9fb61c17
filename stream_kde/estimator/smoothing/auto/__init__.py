"""`bandwidth="auto"`: local cross-validation on a warped axis. `local_cv` says how it works."""
