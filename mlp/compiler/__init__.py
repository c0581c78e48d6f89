"""From an equation's formulas to a compiled kernel."""
