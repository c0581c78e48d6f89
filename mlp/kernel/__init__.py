"""The estimators, W = 16 samples at a time.

The kernel is a set of units (`mlp.simd.frames`), compiled one by one. A file that imports
`formulas` is compiled anew for each generated `formulas.py`, whose interface is `formulas.pyi`.
The recursions import none, so they are compiled once for all equations.
"""
