"""The proof of convexity: by rules and rewrites, then from the Hessian."""
