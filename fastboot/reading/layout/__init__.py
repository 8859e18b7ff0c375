"""The parts of the reader that tell a table's data from its titles, headers, summaries and footnotes."""
