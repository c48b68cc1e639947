"""The formats other than CSV. They are imported only when a file needs one."""
