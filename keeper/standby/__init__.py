"""Live keepers with one key on several hosts. The nonce is the fence; a lease picks who tries."""
