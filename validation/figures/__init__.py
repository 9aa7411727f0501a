"""The results figures of each paper, redrawn at its preset."""
