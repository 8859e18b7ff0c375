"""The rules for what users give: columns, gaps, labels, groups, strata, categories, units and tables of methods."""
