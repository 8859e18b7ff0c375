"""The forms that results take outside a program: text, tables, plots and saved files."""
