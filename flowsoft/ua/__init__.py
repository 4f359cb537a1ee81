"""Everything that speaks OPC UA. The only importer of asyncua."""
