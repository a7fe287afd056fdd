"""The five papers: each one's printed tables, as data, and its method as it was published.

These modules are here to be compared with the library, not to replace it. Where a published
method falls short, it is kept as it is and its docstring says so.
"""
