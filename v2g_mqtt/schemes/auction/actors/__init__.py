"""The vehicle, the aggregator and the grid. All know the market's rules and its timetable."""
