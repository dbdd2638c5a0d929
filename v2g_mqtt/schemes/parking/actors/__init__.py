"""The paper's Figure 2 on the bus."""
