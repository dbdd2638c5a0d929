"""The paper's mathematics, and our repairs of it. Of equal bids, the earlier one ranks first."""
