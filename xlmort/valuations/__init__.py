"""One module a template: typed inputs in, tables and charts out."""
