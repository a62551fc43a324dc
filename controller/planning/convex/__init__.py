"""The general model, in cvxpy. Only the process that solves imports it."""
