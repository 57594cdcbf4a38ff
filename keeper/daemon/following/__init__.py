"""Following the logs, and holding the ledger to the chain."""
