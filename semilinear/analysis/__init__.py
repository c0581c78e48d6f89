"""What can be learned from an equation's formulas before it is solved."""
