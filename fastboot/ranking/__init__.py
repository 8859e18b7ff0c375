"""Methods against each other: how often each takes each place, and in `comparing` their scores and tests."""
