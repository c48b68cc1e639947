"""How deep a parsed JSON or TOML value is. What handles it later recurses, and has limits."""


def nests_deeper(value: object, most: int) -> bool:
    """Whether the value has more than `most` levels of lists and dicts."""
    level = [value]
    for _ in range(most):
        containers = [each for each in level if isinstance(each, list | dict)]
        level = []
        for container in containers:
            level += container.values() if isinstance(container, dict) else container
    return any(isinstance(each, list | dict) for each in level)
