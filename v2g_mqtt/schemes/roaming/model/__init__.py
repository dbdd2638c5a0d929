"""The paper's mathematics, and each party's decisions, with no waiting and no network."""
