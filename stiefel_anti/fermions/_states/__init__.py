"""Wave functions, dense or as lists of determinants."""
