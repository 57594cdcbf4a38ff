"""The running keeper: its jobs, executors and store."""
