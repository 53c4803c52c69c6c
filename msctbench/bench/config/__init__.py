"""From a command line or a study to jobs."""
