"""An experiment: plan its runs, do those that the store lacks, and report on them."""
