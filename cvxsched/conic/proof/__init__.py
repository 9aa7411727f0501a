"""What a primal and a dual vector prove. Nothing here calls a solver."""
