"""Files and tables that say which units adjoin."""
