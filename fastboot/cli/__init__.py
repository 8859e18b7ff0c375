"""The command line, which reads flags and tables, calls the library, and prints its reports."""
