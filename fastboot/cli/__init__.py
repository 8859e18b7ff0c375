"""The command line: arguments and tables in, reports out."""
