"""What is found out about a problem in one variable before it is meshed: where it matters and is rough."""
