"""Help in an editor: a language server. It reads and checks models, and never solves one."""
