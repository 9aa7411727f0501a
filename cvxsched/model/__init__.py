"""`System`: a declaration that is checked and fixed."""
