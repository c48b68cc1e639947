def rows():
    return []
