"""Models as functions of x and the parameters: polynomials, formulas and traced functions, and their minimisation."""
