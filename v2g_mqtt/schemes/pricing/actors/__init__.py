"""The aggregator, its negotiation, and the households and vehicles that it trades with."""
