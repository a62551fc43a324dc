"""Solvers for a site with one battery, without cvxpy: one problem, solved exactly or on a grid of levels."""
