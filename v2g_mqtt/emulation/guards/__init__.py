"""What makes the mistakes in an actor's code fail loudly, where Python would let them pass."""
