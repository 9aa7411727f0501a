"""Small random systems, held against laws that need no known answer."""
