"""The report of the suite: how long each method takes to reach a true error on each problem."""
