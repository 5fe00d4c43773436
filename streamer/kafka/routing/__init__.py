"""Getting each series' events, and each group's members, to the partition that owns them."""
