"""Results in the forms that people and programs take away: summary, tables, export, macros, report."""
