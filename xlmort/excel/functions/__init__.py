"""The worksheet functions, one module an area. `registry.functions` imports every module here."""
