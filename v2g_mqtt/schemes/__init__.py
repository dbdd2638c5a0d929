"""One folder a scheme, and the contract that they all meet."""
