"""Real pools on a local node, with made-up tokens and feeds: for the demo and the tests."""
