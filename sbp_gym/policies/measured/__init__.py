"""Policies for traces, which judge servers by measured load. A decision scans every server."""
