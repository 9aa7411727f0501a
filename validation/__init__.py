"""The evidence: each module is one command."""
