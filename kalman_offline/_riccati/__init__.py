"""The square-root Riccati recursion, compiled (in c/) and in NumPy, and the DARE (in dare/).

Read step.py first. system.py turns a model into what the recursion works on.
"""
