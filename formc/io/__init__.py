"""Results as files for ParaView, and as matplotlib pictures."""
