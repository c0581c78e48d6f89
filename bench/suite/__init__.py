"""The suite: each method climbs its efforts on each problem, against the clock."""
