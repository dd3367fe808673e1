"""The NumPy reference: the specification that the compiled engines must equal, point for point.

It follows Decreusefond, Flint and Low, "Perfect simulation of determinantal point processes"
(2013). It shares the plan with them, and no table, screening or code.
"""
