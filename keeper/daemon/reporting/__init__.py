"""The three readers of a tick's report: the store, the vitals and the log."""
