"""The paper's mathematics: the prediction unit, the feeder's limits and the two stages."""
