class ItemSource:
    pass
