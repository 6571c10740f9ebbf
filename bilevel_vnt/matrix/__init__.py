"""Any model compiled to matrices, and the problems that are cut from them."""
