"""The likelihood as users differentiate it, and its Hessian."""
