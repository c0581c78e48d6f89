"""The command line and experiment files, read into a checked `Request`."""
